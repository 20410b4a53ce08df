"""Our time beside that of Python packages that do the same job, on the same input.

A peer that is not installed is named and skipped. pyihw needs Python 3.13.
"""

import contextlib
import io
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, SEED, heading, row

import structtest as st

P = np.random.default_rng(SEED).random(10**6) ** 1.5
AIRWAY = pd.read_csv(DATA / "airway.csv.gz", index_col="gene")
PAIRS = pd.read_csv(DATA / "go_bp_annotations.csv.gz")
EDGES = pd.read_csv(DATA / "go_bp_edges.csv.gz")


def statsmodels(p, method):
    from statsmodels.stats.multitest import multipletests

    return multipletests(p, 0.1, method)[0].sum()


def pyihw():
    from pyihw import ihw

    found = ihw(AIRWAY["pvalue"].to_numpy(), AIRWAY["baseMean"].to_numpy(), alpha=0.1)
    return np.sum(found.adj_pvalues <= 0.1)


def write_ontology(path):
    parents = EDGES.groupby("child")["parent"].agg(list)
    stanzas = (
        f"[Term]\nid: {x}\nname: {x}\nnamespace: biological_process\n"
        + "".join(f"is_a: {parent}\n" for parent in parents.get(x, []))
        for x in pd.unique(EDGES[["parent", "child"]].to_numpy().ravel())
    )
    path.write_text("format-version: 1.2\n\n" + "\n".join(stanzas) + "\n")


def our_terms(ontology):
    dag = st.read_structure(ontology)
    return st.enrich(AIRWAY["pvalue"], PAIRS, dag, test="overrepresentation").rejected.sum()


def goatools(ontology):
    from goatools.go_enrichment import GOEnrichmentStudy
    from goatools.obo_parser import GODag

    terms = PAIRS.groupby("gene")["term"].agg(set).to_dict()
    chosen = set(st.bh(AIRWAY["pvalue"], alpha=0.05).discoveries) & set(terms)
    with contextlib.redirect_stdout(io.StringIO()):
        study = GOEnrichmentStudy(terms, terms, GODag(str(ontology)), methods=["fdr_bh"])
        return sum(x.enrichment == "e" and x.p_fdr_bh <= 0.1 for x in study.run_study(chosen))


def measured(job):
    """The discoveries, and the shorter of two runs."""
    times = []
    for _ in range(2):
        start = time.perf_counter()
        try:
            found = job()
        except ImportError:
            return "not installed", ""
        times.append(time.perf_counter() - start)
    return f"{found:,}", f"{min(times):.3f}"


def beside(job, ours, peer, theirs):
    row(job, *measured(ours), peer, *measured(theirs))


if __name__ == "__main__":
    heading("Job", "Discoveries", "Seconds", "Peer", "Discoveries", "Seconds")
    for name, theirs, p in [
        ("bh", "fdr_bh", P),
        ("holm", "holm", P),
        ("hommel", "hommel", P[:20_000]),
    ]:
        beside(
            f"`{name}`, {len(p):,} p-values",
            lambda name=name, p=p: getattr(st, name)(p, alpha=0.1).rejected.sum(),
            "statsmodels",
            lambda theirs=theirs, p=p: statsmodels(p, theirs),
        )
    beside(
        "`ihw`, airway",
        lambda: st.ihw(AIRWAY["pvalue"], covariates=AIRWAY["baseMean"]).rejected.sum(),
        "pyihw",
        pyihw,
    )
    with tempfile.TemporaryDirectory() as folder:
        write_ontology(path := Path(folder, "go.obo"))
        beside(
            "`enrich`, airway and GO", lambda: our_terms(path), "goatools", lambda: goatools(path)
        )
