"""`plot` on the table that `simulate` returns."""

import pandas as pd
import pytest
from matplotlib import pyplot

import structtest as st
from structtest.reporting.report import picture


@pytest.fixture(scope="module")
def table():
    setting = st.Setting(st.Unconstrained(30), dict.fromkeys(range(10), 2.5))
    settings = {"first": setting, "$\\x$": setting}
    yield st.simulate(settings, ["bh", "holm"], reps=10, alphas=[0.3, 0.05, 0.1], rng=0)
    pyplot.close("all")


@pytest.mark.parametrize("rate", ["fdr", "fwer"])
def test_a_panel_for_each_setting_and_a_line_for_each_method(table, rate):
    figure = st.plot(table, rate=rate)
    panels = [(name, column) for name in table["setting"].unique() for column in (rate, "power")]
    for ax, (setting, column) in zip(figure.axes, panels, strict=True):
        for bars, method in zip(ax.containers, ["bh", "holm"], strict=True):
            rows = table[(table["setting"] == setting) & (table["method"] == method)]
            expected = rows.sort_values("alpha")[["alpha", column]].to_numpy()
            assert bars.lines[0].get_xydata() == pytest.approx(expected)
        has_diagonal = ax.lines[-1].get_xydata().tolist() == [[0, 0], [0.3, 0.3]]
        assert has_diagonal == (column == rate)

    assert [text.get_text() for text in figure.legends[0].texts] == ["bh", "holm", "alpha"]
    assert picture(figure).startswith(b"\x89PNG")


def test_many_settings_go_on_below(table):
    one = table[table["setting"] == "first"]
    figure = st.plot(pd.concat(one.assign(setting=k) for k in range(7)))
    assert len(figure.axes) == 14
    assert figure.axes[0].get_subplotspec().get_geometry()[:2] == (4, 4)


def test_a_table_that_cannot_be_drawn_is_refused_with_the_cause(table):
    with pytest.raises(ValueError, match="lacks 'power'"):
        st.plot(table.drop(columns="power"))
    with pytest.raises(ValueError, match="several rows for bh in first"):
        st.plot(pd.concat([table, table]))
    with pytest.raises(ValueError, match="no setting, method or alpha"):
        st.plot(table.assign(method=None))
    with pytest.raises(ValueError, match="no rows"):
        st.plot(table.head(0))
    with pytest.raises(ValueError, match="rate"):
        st.plot(table, rate="power")
    with pytest.raises(ValueError, match="rate is for the table"):
        st.plot(st.Unconstrained(3), rate="fdr")
    with pytest.raises(ValueError, match="ax is for a structure"):
        st.plot(table, ax=pyplot.gca())
