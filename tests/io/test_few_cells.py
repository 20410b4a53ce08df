"""Each guess about a whole table overlooks a few odd cells, and no more."""

import numpy as np
import pandas as pd
import pytest

import structtest as st
from structtest.genomics.normalise.kinds import one_read
from structtest.io.guessing.matching import column_of_ids
from structtest.io.parsing.oddities import are_few
from structtest.io.problem import StructureOptions, TableOptions, read_problem

pytestmark = pytest.mark.filterwarnings("ignore::structtest.AssumptionWarning")


@pytest.mark.parametrize(("n_cells", "most"), [(19, 0), (20, 1), (1999, 1), (5000, 5)])
def test_few_is_one_in_twenty_or_more_or_one_in_a_thousand(n_cells, most):
    assert are_few(np.arange(n_cells) < most)
    assert not are_few(np.arange(n_cells) <= most)


def test_the_one_cell_that_shows_decimal_commas_is_named(table):
    rows = [f"g{k};1,{200 + k}" for k in range(30)]
    with pytest.warns(st.AssumptionWarning, match="row 32 has '2,5'"):
        st.read_values(table("id;a", *rows, "odd;2,5"))


def test_one_decimal_point_does_not_hide_decimal_commas(table):
    rows = [f"g{k};0,{k + 1};1,234;1" for k in range(30)]
    assert st.read_values(table("id;a;b;c", *rows, "odd;0,5;1,234;0.5"))["b"].max() == 1.234


def test_the_one_cell_that_moves_the_header_is_named(table):
    with pytest.warns(st.AssumptionWarning, match="'P' is a usual heading"):
        st.read_samples(table("animal,arm", "a,P", "b,T", "c,T", "d,T"))


def test_one_wild_row_number_does_not_make_them_the_ids(table):
    rows = [f"{k},g{k},0.5" for k in range(30)]
    assert st.read_pvalues(table(",probe,p", *rows, "9000,odd,0.5")).index[0] == "g0"


def test_one_row_number_out_of_step_is_named(table):
    rows = [f"{k},g{k},5" for k in range(30)]
    with pytest.warns(st.AssumptionWarning, match="'9000' is out of step"):
        assert st.read_values(table("n,probe,a", *rows, "9000,odd,5")).index[0] == "g0"


@pytest.mark.parametrize(("heading", "n_repeats"), [("ncbi", 1), ("gene_id", 5)])
def test_numbered_ids_may_repeat_once_or_under_their_heading(table, heading, n_repeats):
    rows = [f"{max(k, n_repeats) ** 2},5,g{k}" for k in range(30)]
    assert st.read_values(table(f"{heading},a,probe", *rows)).index.name == heading


def test_neither_groups_nor_values_with_a_slip_are_ids():
    values = pd.DataFrame({"a": ["1", "2", "oops"], "kind": list("xxy"), "probe": list("uvw")})
    assert column_of_ids(values) == "probe"


def test_one_odd_row_does_not_hide_an_adjustment(table):
    raw = np.arange(1, 61) / 100
    adjusted = np.ceil(raw * 10 + 1) / 10
    adjusted[30] = 0.001
    rows = [f"g{k},{raw[k]},{adjusted[k]}" for k in range(60)]
    with pytest.warns(st.SeriousDoubt, match="already adjusted, from 'pvalue'"):
        st.read_pvalues(table("id,pvalue,final", *rows), p="final")


def test_one_odd_row_does_not_make_untested_rows_tests(table):
    rows = [f"g{k},NOTEST,1" for k in range(30)]
    with pytest.warns(st.AssumptionWarning, match="p is not 1 in rows 32"):
        frame = st.read_pvalues(table("id,status,p", *rows, "odd,NOTEST,0.4", "a,OK,0.2"))
    assert frame["pvalue"].dropna().to_dict() == {"a": 0.2}


def test_one_odd_lineage_does_not_silently_change_what_the_rows_are(table):
    rows = ["lineage,p", "B,0.5", *(f"B/t{k},0.5" for k in range(30))]
    shape = StructureOptions(columns={"lineage": "lineage"})
    assert "Each row is a taxon." in (
        read_problem(table(*rows, "B/x;y,0.5"), TableOptions(), shape).table.notes
    )

    with_ids = [f"r{k},{row}" for k, row in enumerate([*rows, "B/t0,0.5"])]
    with pytest.warns(st.AssumptionWarning, match="rows 33 is missing or repeated"):
        read_problem(table(*with_ids), TableOptions(), shape)


def test_one_cell_does_not_change_what_a_read_is_worth():
    rng = np.random.default_rng(0)
    counts = rng.poisson(8, (60, 8)).astype(float)
    counts[0, 0] = 0.001
    assert one_read(counts) == pytest.approx(1, rel=0.5)

    abundances = rng.lognormal(0, 1, (60, 8))
    abundances[0, 0] = 1e6
    assert one_read(abundances) == pytest.approx(abundances.min())
