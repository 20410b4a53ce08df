"""What is inferred about the input is shown, can be overruled, and is a warning if in doubt."""

import errno
import json
import re
import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as hs
from simulated import SETS, normal, said, study, visits

import structtest as st
from structtest.io.annotations import read_sets
from structtest.io.writing import write_files
from structtest.studies.examples import write_examples

COUNTS, SHEET = study(n=24, m=60, signals=8)
SHEET = SHEET.assign(site=np.repeat(list("xyz"), 8), person=np.arange(24) // 2)
COMPARE = ["compare", "v.csv", "--samples", "s.csv", "--group", "group", "-o", "o.csv"]


def heard(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return function(*arguments, **options), " ".join(str(x.message) for x in caught)


def quick(values=COUNTS, sheet=SHEET, group="group", **options):
    return heard(st.compare, values, sheet, group, method="bh", **options)


def by_command(cli, values, *flags, sheet=SHEET):
    values.to_csv("v.csv", index_label="id")
    sheet.to_csv("s.csv", index_label="sample")
    outcome = cli(*COMPARE, *flags)
    return outcome.said, pd.read_csv("o.csv", index_col=0) if outcome.status == 0 else None


def test_a_guess_is_a_record_and_a_clean_file_draws_no_warning():
    ages = np.random.default_rng(0).integers(60, 68, 24)
    result, warned = quick(sheet=SHEET.assign(age=ages), adjust="age")
    assert not warned and str(result).startswith("Read: ")
    assert {x.overrule for x in result.guesses} >= {"levels='age'", "reference=", "transform="}
    assert "How the input was read" in result.to_html()
    assert "levels='run'" in quick(sheet=SHEET.assign(run=np.arange(24) // 3 + 11), adjust="run")[1]


@pytest.mark.parametrize(
    "line",
    [
        "compare counts.csv --samples samples.csv --group group --annotations annotations.csv",
        "usage transcripts.csv --samples samples.csv --group group --genes tx2gene.csv",
        "run nodes.csv --tree edges.csv",
        "explore nodes.csv --tree edges.csv",
        "enrich deseq2.csv --annotations annotations.csv",
        "factorial runs.csv --response yield",
        "bump survey.csv --response income",
        "restore cells.tif",
        "compress scan.png",
        "wavelet scan.png",
        "study compression images",
        "study adapt deseq2.csv --order baseMean",
    ],
)
def test_a_dry_run_says_how_the_input_is_read_and_writes_nothing(cli, line):
    write_examples(Path(), 1)
    before, suffix = (
        set(Path().iterdir()),
        {"restore": "tif", "wavelet": "png"}.get(line.split()[0], "out"),
    )
    outcome = cli(*line.split(), "-o", f"o.{suffix}", "--dry-run")
    assert (
        outcome.status == 0 and outcome.out.startswith("Read: ") and "Warning" not in outcome.said
    )
    assert "dry run" in outcome.out and set(Path().iterdir()) == before


NAMES = hs.sampled_from(
    ["center", "scale", "lag", "C", "I", "np", "log", "df", "class", "a b", "a.b", "2nd", "é"]
) | hs.from_regex(r"[A-Za-z][A-Za-z0-9_. -]{0,6}[a-z]", fullmatch=True)
BASE = quick(adjust="site")[0]


@given(NAMES.filter(lambda x: x not in SHEET), hs.booleans())
def test_renaming_a_column_changes_nothing(name, formula):
    plain = name.isidentifier() or name == "a.b"
    adjust = f"~ C({name if plain else f'`{name}`'})" if formula else name
    result, _ = quick(sheet=SHEET.rename(columns={"site": name}), adjust=adjust)
    np.testing.assert_allclose(result.pvalues, BASE.pvalues)


LEVELS = NAMES | hs.sampled_from(
    ["X", "Y", "x ", "na", "NA", "1", "1.0", "none", "Treated", "control", "-"]
)


@given(hs.sampled_from([("site", "z"), ("group", "treated"), ("group", "control")]), LEVELS)
def test_renaming_a_level_changes_no_answer_without_a_warning(level, name):
    if name not in set(SHEET[level[0]]):
        try:
            result, warned = quick(sheet=SHEET.replace({level[0]: {level[1]: name}}), adjust="site")
        except ValueError as error:
            assert "one value" in str(error)
        else:
            assert warned or np.allclose(result.pvalues, BASE.pvalues)


RUNS = pd.DataFrame(2 * (np.arange(24)[:, None] >> np.arange(2) & 1) - 1, columns=["A", "B"])
RUNS = RUNS.assign(C=np.repeat(list("xyz"), 8), y=np.random.default_rng(0).normal(RUNS["A"]))


@given(NAMES.filter(lambda x: x not in RUNS), LEVELS.filter(lambda x: x not in "xyz"))
@settings(max_examples=25)
def test_nor_does_it_in_an_experiment(column, level):
    runs = RUNS.replace({"C": {"z": level}}).rename(columns={"A": column})
    try:
        result, warned = heard(st.select_effects, runs, "y")
    except ValueError as error:
        assert "missing" in str(error)
    else:
        assert warned or np.allclose(result.pvalues, st.select_effects(RUNS, "y").pvalues)


@given(
    NAMES.filter(lambda x: x not in SHEET), hs.sampled_from([np.nan, "word", 7]), hs.integers(0, 59)
)
def test_an_empty_row_or_an_unused_column_changes_nothing(name, filler, place):
    empty = pd.DataFrame(np.nan if filler == "word" else 0, ["empty"], COUNTS.columns)
    values = pd.concat([COUNTS[:place], empty, COUNTS[place:]]).assign(**{name: filler})
    sheet = pd.concat([SHEET, pd.DataFrame(index=[np.nan])]).assign(**{name: filler})
    result, warned = quick(values, sheet, adjust="site")
    np.testing.assert_allclose(result.to_frame()["pvalue"][COUNTS.index], BASE.pvalues)
    assert bool(warned) == (filler == 7)


@pytest.mark.parametrize(
    ("term", "df"), [("bs(df, df=4)", 4), ("poly(df, 2)", 2), ("scale(df)", 1)]
)
def test_a_formulas_own_functions_work(term, df):
    result, _ = quick(sheet=SHEET.assign(df=np.sqrt(np.arange(24))), adjust=f"~ {term}")
    assert result._study.design.df == 22 - df
    with pytest.raises(ValueError, match="weight"):
        quick(adjust="~ weight")


def test_labels_that_differ_in_case_or_digits_stay_apart(cli):
    assert quick(sheet=SHEET.assign(group=["AA", "Aa", "aa"] * 8))[0].groups == ("AA", "Aa", "aa")
    people = SHEET.assign(person=[f"1.{k}" for k in SHEET["person"]])
    said = by_command(cli, COUNTS, "--subject", "person", sheet=people)[0]
    assert "Each person (n = 12)" in said


@pytest.mark.parametrize(
    ("word", "told", "n"), [("Treated", "joined a like", 24), ("na", "missing", 23)]
)
def test_a_slip_or_a_missing_code_is_mended_with_a_warning(word, told, n):
    sheet = SHEET.assign(group=[*SHEET["group"][:-1], word])
    result, warned = quick(sheet=sheet)
    assert told in warned and len(result.groups) == 2 and len(result._study.samples) == n
    assert len(quick(sheet=sheet, levels="group")[0].groups) == 3


def test_a_code_among_ages_is_missing_unless_overruled():
    sheet = SHEET.assign(age=[-9, *np.arange(30, 53)])
    assert "-9 means not measured" in quick(sheet=sheet, adjust="age")[1]
    assert not quick(sheet=sheet, adjust="age", missing="none")[1]


def test_the_first_of_ordered_categories_is_the_reference():
    group = pd.Categorical(["vehicle", "drug"] * 12, ["vehicle", "drug"], ordered=True)
    assert quick(sheet=SHEET.assign(group=group))[0].contrasts == ("drug - vehicle",)


def test_few_numbers_are_levels_unless_they_are_called_a_slope():
    sheet = SHEET.assign(group=[0, 5, 10] * 8)
    assert (
        len(quick(sheet=sheet)[0].groups) == 3 and not quick(sheet=sheet, slopes="group")[0].groups
    )


def test_subjects_that_are_numbered_within_groups_are_doubted():
    values, sheet = visits(*["xy"] * 10)
    sheet = sheet.assign(arm=np.repeat(["p", "q"], 10), rat=np.arange(20) // 2 % 5)
    assert "subject='arm:rat'" in quick(values, sheet, "arm:group", subject="rat")[1]
    nested, plain = (quick(values, sheet, "arm:group", subject=x) for x in ("arm:rat", "subject"))
    assert not nested[1] and np.allclose(nested[0].pvalues, plain[0].pvalues)
    assert not quick(*visits(*["aabb"] * 6), subject="subject")[1]


def test_of_several_columns_for_each_sample_the_amounts_are_taken_or_a_pattern_chooses(cli):
    kinds = {"Abundances Count: {}": COUNTS * 0 + 3, "Abundance: {}": COUNTS * 5000.5}
    values = pd.concat([x.rename(columns=name.format) for name, x in kinds.items()], axis=1)
    told, table = by_command(cli, values)
    assert "Warning: Each sample has several" in told and (table["status"][:8] == "rejected").all()
    told, again = by_command(cli, values, "--columns", "Abundance: *")
    assert "Warning" not in told and again["pvalue"].equals(table["pvalue"])


@pytest.mark.parametrize("code", [0, -1, -999, 9999])
def test_a_code_among_logarithms_is_not_measured(cli, code):
    logs = 22 + normal(24, 60)[0] / 3
    coded, blank = (logs.mask(np.eye(60, 24) > 0, x) for x in (code, np.nan))
    result, warned = quick(coded)
    assert f"{code} means not measured" in warned and np.allclose(
        result.pvalues, quick(blank)[0].pvalues
    )
    assert not np.allclose(
        quick(coded, missing="none", transform="centre")[0].pvalues, result.pvalues
    )
    told, table = by_command(cli, logs.astype(object).mask(blank.isna(), "ND"), "--missing", "ND")
    assert "Warning" not in told and np.allclose(
        table["pvalue"], st.compare(blank, SHEET, "group").pvalues
    )


@pytest.mark.parametrize("divisor", [37.3, 411.7])
def test_scaled_abundances_keep_their_fold_changes(divisor):
    result, _ = quick(COUNTS / divisor * np.random.default_rng(0).lognormal(0, 1, (60, 1)) * 8)
    assert result.to_frame()["estimate"][:8].mean() == pytest.approx(1.2 / np.log(2), abs=0.15)


@pytest.mark.parametrize("base", [2, np.e, 10])
def test_the_base_of_logarithms_is_found_or_given(base):
    shares = COUNTS / COUNTS.sum() * 1e4
    expected = quick(np.log2(shares + 1))[0].to_frame()["estimate"]
    logs = np.log(shares + 1) / np.log(base)
    for result, _ in (quick(logs), quick(logs + 1, log_base=base)):
        np.testing.assert_allclose(result.to_frame()["estimate"], expected)
    assert (
        "own units" in said(quick(logs - 9)[0]) and "log_base" in quick(logs - 9, min_effect=1)[1]
    )


def test_an_anndata_gives_one_answer_in_python_and_from_the_command(cli):
    obs = SHEET.assign(dose=pd.Categorical(np.arange(24) % 8))
    logs = np.log1p(COUNTS.T.to_numpy() * 1.7)
    with pd.option_context("future.infer_string", False):
        data = anndata.AnnData(
            logs,
            obs.set_axis(obs.index.astype(object)).astype({"group": object, "site": object}),
            uns={"log1p": {"base": None}},
            layers={"counts": COUNTS.T.to_numpy()},
        )
        data.write_h5ad("a.h5ad")
    for group, layer in (("dose", None), ("group", "counts"), ("group", None)):
        told = cli(
            "compare", "a.h5ad", "--group", group, "-o", "o.csv", *["--layer", layer] * bool(layer)
        ).said
        table = st.compare(data, None, group, layer=layer).to_frame()
        np.testing.assert_allclose(pd.read_csv("o.csv")["estimate"], table["estimate"])
        assert ("Warning: The values are X" in told) != bool(layer)
    assert table["estimate"][:8].mean() == pytest.approx(1.2 / np.log(2), abs=0.15)


TWICE = {"id": None, "type": "OTU table", "matrix_type": "dense", "matrix_element_type": "int"}
TWICE |= {"shape": [2, 2], "data": [[1, 2], [2, 3]]}
TWICE |= {x: [{"id": "a", "metadata": None}] * 2 for x in ("rows", "columns")}


@pytest.mark.parametrize(
    ("name", "content"),
    [("a.h5ad", b"\x89HDF\r\n\x1a\n" + bytes(99)), ("a.biom", json.dumps(TWICE).encode())],
)
def test_a_damaged_matrix_is_refused_by_name(cli, name, content):
    Path(name).write_bytes(content)
    SHEET.to_csv("s.csv", index_label="sample")
    outcome = cli("compare", name, "--samples", "s.csv", "--group", "group")
    assert outcome.status == 2 and name in outcome.err


def test_a_taxonomy_in_a_biom_file_may_have_any_case(tmp_path):
    import biom

    about = [{"Taxonomy": ["k__B", f"g__G{k // 10}"]} for k in range(60)]
    table = biom.Table(COUNTS.to_numpy(), list(COUNTS.index), list(COUNTS), about)
    (tmp_path / "a.biom").write_text(table.to_json("test"))
    assert len(quick(st.read_values(tmp_path / "a.biom"), rank="genus")[0].labels) == 6


GENES = [f"ENSG{k:011}" for k in range(60)]
PAIRS = pd.DataFrame(
    [(GENES[int(x[1:])], f"GO:000100{k}") for k, own in enumerate(SETS.values()) for x in own],
    columns=["Gene", "Term"],
)
BY_GENE = PAIRS.groupby("Gene")["Term"]
LAYOUTS = {
    "extra columns": PAIRS.assign(Version=PAIRS["Gene"] + ".2", Code="IEA")[
        ["Version", "Code", "Gene", "Term"]
    ],
    "semicolons": BY_GENE.agg(";".join).reset_index(),
    "commas": BY_GENE.agg(", ".join).reset_index(),
    "with names": BY_GENE.agg(
        lambda x: "; ".join(f"growth, of cells [{y}]" for y in x)
    ).reset_index(),
    "genes in a cell": PAIRS.groupby("Term")["Gene"].agg(", ".join).reset_index(),
    "plain words": BY_GENE.agg(lambda x: "|".join(x).replace("GO:", "set ")).reset_index(),
    "versions": PAIRS.assign(Gene=PAIRS["Gene"] + ".11"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("header", [True, False])
def test_annotations_in_any_layout(cli, layout, header):
    p = pd.Series(np.random.default_rng(0).random(60), pd.Index(GENES, name="gene"), name="pvalue")
    p.to_csv("p.csv")
    LAYOUTS[layout].to_csv("a.tsv", sep="\t", index=False, header=header)
    assert cli("enrich", "p.csv", "--annotations", "a.tsv", "-o", "o.csv").status == 0
    expected = sorted(
        p[PAIRS["Gene"]].groupby(PAIRS["Term"].values).agg(lambda x: st.bh(x).adjusted.min())
    )
    np.testing.assert_allclose(sorted(pd.read_csv("o.csv")["pvalue_simes"]), expected)
    np.testing.assert_allclose(sorted(st.enrich(p, LAYOUTS[layout]).pvalues), expected)


def test_two_columns_of_terms_are_a_doubt_that_an_option_settles():
    p, frame = pd.Series(0.5, GENES), PAIRS.assign(Other=PAIRS["Term"].str.replace("GO", "KO"))
    assert "annotation_columns" in heard(st.enrich, p, frame)[1]
    assert st.enrich(p, frame, annotation_columns=["Gene", "Other"]).labels[0] == "KO:0001000"


def test_ids_that_could_be_either_of_two_samples_are_not_matched():
    values = COUNTS.rename(columns={"s0": "S-0", "s1": "s_0"})
    result, warned = quick(values, SHEET.rename({"s0": "s.0"}))
    assert "In the sample sheet alone" in warned and len(result._study.samples) == 22


def test_a_read_only_output_is_left_and_a_full_disk_is_named(cli):
    Path("o.csv").write_text("mine")
    Path("o.csv").chmod(0o444)
    assert "read-only" in by_command(cli, COUNTS)[0] and Path("o.csv").read_text() == "mine"

    def full(file):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match=r"No space.*big\.csv"):
        write_files({Path("big.csv"): full})


def test_the_command_uses_nothing_private():
    import structtest.cli

    for path in Path(structtest.cli.__file__).parent.glob("*.py"):
        assert not re.findall(r"\._(?!replace|_)\w+", path.read_text()), path.name


def test_a_first_annotation_with_a_blank_cell_stays_in_its_columns(tmp_path):
    rows = ["g1,,GO:0000001", *(f"g{k},note {k},GO:000000{1 + k % 2}" for k in range(2, 9))]
    (path := tmp_path / "pairs.csv").write_text("\n".join(rows))
    pairs, _ = read_sets(path, pd.Index([f"g{k}" for k in range(9)]), None, None, None, [])
    assert len(pairs) == 8 and pairs.iloc[0].tolist() == ["g1", "GO:0000001"]


def test_sets_that_are_not_unicode_say_how_they_were_read(tmp_path):
    (path := tmp_path / "sets.gmt").write_bytes("réponse\tnote\tg1\tg2\n".encode("cp1252"))
    notes = []

    pairs, _ = read_sets(path, pd.Index(["g1", "g2"]), None, None, None, notes)

    assert set(pairs["term"]) == {"réponse"}
    assert any("not UTF-8" in note and note.doubt for note in notes)
