"""Our time beside that of Python packages that do the same job, on the same input.

A peer that is not installed is named and skipped. pyihw needs Python 3.13.
"""

import contextlib
import io
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, SEED, heading, row

import structtest as st

PVALUES = np.random.default_rng(SEED).random(10**6) ** 1.5
AIRWAY = pd.read_csv(DATA / "airway.csv.gz", index_col="gene")
ANNOTATIONS = pd.read_csv(DATA / "go_bp_annotations.csv.gz")
EDGES = pd.read_csv(DATA / "go_bp_edges.csv.gz")


# Each job returns its number of discoveries. A peer may be absent, so its job imports it.


def our_adjustment(p, method):
    """Count the discoveries of one of our classical procedures."""
    return method(p, alpha=0.1).rejected.sum()


def statsmodels(p, method):
    """Count the discoveries of a classical procedure in statsmodels."""
    from statsmodels.stats.multitest import multipletests

    rejected, *_ = multipletests(p, 0.1, method)
    return rejected.sum()


def our_ihw():
    """Count the airway genes that `ihw` finds, with their mean count as the covariate."""
    return st.ihw(AIRWAY["pvalue"], covariates=AIRWAY["baseMean"]).rejected.sum()


def pyihw():
    """Count the airway genes that pyihw finds, with the same covariate."""
    from pyihw import ihw

    result = ihw(AIRWAY["pvalue"].to_numpy(), AIRWAY["baseMean"].to_numpy(), alpha=0.1)
    return np.sum(result.adj_pvalues <= 0.1)


def our_terms(ontology):
    """Count the GO terms that `enrich` finds overrepresented, given the path of an OBO file."""
    dag = st.read_structure(ontology)
    return st.enrich(AIRWAY["pvalue"], ANNOTATIONS, dag, test="overrepresentation").rejected.sum()


def goatools(ontology):
    """Count the GO terms that goatools finds overrepresented, given the path of an OBO file."""
    from goatools.go_enrichment import GOEnrichmentStudy
    from goatools.obo_parser import GODag

    terms_of_gene = ANNOTATIONS.groupby("gene")["term"].agg(set).to_dict()
    changed = set(st.bh(AIRWAY["pvalue"], alpha=0.05).discoveries) & set(terms_of_gene)
    with contextlib.redirect_stdout(io.StringIO()):
        dag = GODag(str(ontology))
        study = GOEnrichmentStudy(terms_of_gene, terms_of_gene, dag, methods=["fdr_bh"])
        terms = study.run_study(changed)
    return sum(term.enrichment == "e" and term.p_fdr_bh <= 0.1 for term in terms)


def write_ontology(path):
    """Write the edges of GO as an OBO file, which both programs read."""
    parents = EDGES.groupby("child")["parent"].agg(list)
    stanzas = []
    for term in pd.unique(EDGES[["parent", "child"]].to_numpy().ravel()):
        header = f"[Term]\nid: {term}\nname: {term}\nnamespace: biological_process\n"
        links = "".join(f"is_a: {parent}\n" for parent in parents.get(term, []))
        stanzas.append(header + links)
    path.write_text("format-version: 1.2\n\n" + "\n".join(stanzas) + "\n")


def measure(job):
    """Return two cells: a job's discoveries, and the seconds of the shorter of two runs."""
    times = []
    for _ in range(2):
        start = time.perf_counter()
        try:
            n_found = job()
        except ImportError:
            return "not installed", ""
        times.append(time.perf_counter() - start)
    return f"{n_found:,}", f"{min(times):.3f}"


def report(name, ours, peer, theirs):
    """Print our job beside the peer's."""
    row(name, *measure(ours), peer, *measure(theirs))


def main():
    """Print a row for each job."""
    heading("Job", "Discoveries", "Seconds", "Peer", "Discoveries", "Seconds")
    for method, their_name, p in [
        (st.bh, "fdr_bh", PVALUES),
        (st.holm, "holm", PVALUES),
        (st.hommel, "hommel", PVALUES[:20_000]),
    ]:
        report(
            f"`{method.__name__}`, {len(p):,} p-values",
            ours=partial(our_adjustment, p, method),
            peer="statsmodels",
            theirs=partial(statsmodels, p, their_name),
        )
    report("`ihw`, airway", ours=our_ihw, peer="pyihw", theirs=pyihw)

    with tempfile.TemporaryDirectory() as folder:
        ontology = Path(folder, "go.obo")
        write_ontology(ontology)
        report(
            "`enrich`, airway and GO",
            ours=partial(our_terms, ontology),
            peer="goatools",
            theirs=partial(goatools, ontology),
        )


if __name__ == "__main__":
    main()
