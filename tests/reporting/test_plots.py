from pathlib import Path

import numpy as np
import pytest
from cases import binary_tree, signals_first, structures
from matplotlib.figure import Figure
from PIL import Image

import structtest as st
from structtest.reporting.report import picture

HOSTILE = "<script>document.title='owned'</script>$\\x$"


def drawn(result, kind="structure"):
    ax = Figure().add_subplot()
    assert result.plot(kind, ax=ax) is ax
    assert picture(ax.figure).startswith(b"\x89PNG")
    return ax


@pytest.mark.parametrize("mean", [3, -3], ids=["discoveries", "none"])
@pytest.mark.parametrize("name", structures())
def test_every_structure_is_drawn(name, mean):
    structure = structures()[name]
    result = st.star(signals_first(np.random.default_rng(0), len(structure), mean=mean), structure)
    marks = [x for x in drawn(result).collections if x.get_label() == "rejected"]
    if name not in ("box", "mixed box", "interactions", "wavelets"):  # which mark other things
        assert sum(len(x.get_offsets()) for x in marks) == result.rejected.sum()


def test_the_path_and_the_count_by_alpha():
    result = st.star(signals_first(np.random.default_rng(0), 200), binary_tree(200))
    assert drawn(result, "path").lines[-1].get_xdata().tolist() == [result.rejected.sum()]
    alphas, counts = drawn(result, "alpha").lines[0].get_data()
    assert counts.tolist() == [(result.adjusted <= alpha).sum() for alpha in alphas]
    with pytest.raises(ValueError, match="kind"):
        st.bh([0.5]).plot("path")


def test_a_large_tree_is_collapsed_and_says_so():
    ax = drawn(st.dagger(np.full(50_000, 0.9), binary_tree(50_000)))
    assert "collapsed clades" in ax.get_xlabel() and "50,000" in ax.get_xlabel()


def test_labels_stay_text_in_plots_and_notebooks():
    result = st.dagger({HOSTILE: 1e-9, "b": 0.5}, st.Tree.from_edges([(HOSTILE, "b")]))
    drawn(result)
    assert "<script>" not in result._repr_html_()
    assert "&lt;script&gt;" in result._repr_html_()


def test_the_report_is_self_contained_sortable_and_inert(cli, browser):
    Path("t.csv").write_text(f"id,p,size\n{HOSTILE},0.001,10\nb,0.5,9\nc,0.002,100\n")
    assert cli("run", "t.csv", "--method", "bh", "--report", "r.html").status == 0
    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(Path("r.html").absolute().as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert page.title().startswith("bh: 2 discoveries")
    assert page.evaluate("[...document.images].map(x => x.naturalWidth > 0)") == [True] * 3
    assert "structtest run t.csv --method bh" in page.inner_text("pre")
    page.click("th:has-text('size')")
    assert page.locator("td:first-child").all_inner_texts() == ["b", HOSTILE, "c"]
    page.fill("input[type=search]", "script")
    assert page.locator("td:first-child:visible").all_inner_texts() == [HOSTILE]


@pytest.mark.parametrize(
    "arguments",
    [
        "demo",
        "factorial t.csv --response y",
        "bump t.csv --response y --repeats 2",
        "wavelet i.png --noise-db 3",
    ],
)
def test_the_other_commands_write_reports(cli, arguments):
    rng = np.random.default_rng(0)
    rows = [f"{k % 2},{k // 2 % 2},{rng.normal(3 * (k % 2))}" for k in range(80)]
    Path("t.csv").write_text("\n".join(["a,b,y", *rows]))
    Image.fromarray(np.uint8(np.tri(32) * 200)).save("i.png")
    assert cli(*arguments.split(), "--report", "r.html").status == 0
    assert all(
        part in Path("r.html").read_text() for part in ("Guarantee:", "<img", "<table", arguments)
    )


def test_a_trees_ink_follows_its_discoveries_and_the_main_clade_comes_first():
    lineages = {k: f"All;{'Main' if k < 150 else f'Lone{k // 5}'}" for k in range(300)}
    p = {k: 1e-9 if k < 120 or (k >= 150 and k % 10 == 0) else 0.9 for k in lineages}
    ax = drawn(st.adapt(p, st.Tree.from_taxonomy(lineages)))
    widths = sorted(x.get_width() for x in ax.patches)
    assert ax.get_yticklabels()[0].get_text() == "Main"
    assert widths[-1] / sum(widths) == pytest.approx(120 / 135)


def test_a_dag_marks_only_the_depths_that_it_has():
    ladder = st.DAG.from_edges([(0, 1), (0, 2), (1, 2), (2, 3), (3, 4)])
    assert st.plot(ladder, ax=Figure().add_subplot()).get_xticks().tolist() == [0, 1, 2, 3, 4]
