"""From per-gene p-values to the terms of an ontology.

`match_genes` reads the input and `find_terms` tests it, so that a dry run can stop between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from structtest.baselines.combine import REQUIREMENTS, gather
from structtest.baselines.flat import bh
from structtest.baselines.graph_fdr import dagger, focused_bh
from structtest.core.annotations import Annotations, as_pairs, locate
from structtest.core.hypotheses import PValues, Unguarded
from structtest.core.result import Result
from structtest.core.wording import counted
from structures import DAG, as_structure
from structures.arrays import Floats, Ints, check_choice, check_fraction
from structures.topology import Topology

TermTest = Literal["simes", "overrepresentation"]
TESTS = get_args(TermTest)


@dataclass(frozen=True)
class AnnotatedGenes:
    """The genes' p-values, and the annotations that join the tested genes to an ontology."""

    genes: Result  # of BH on the genes, which selects those that over-representation counts
    ontology: DAG
    gene_rows: Ints  # by annotation, the row of its gene in `genes`
    term_nodes: Ints  # by annotation, the node of its term in `ontology`
    notes: tuple[str, ...]  # on the p-values, and on how the annotations were read


def enrich(
    pvalues: PValues,
    annotations: Annotations,
    ontology: DAG | None = None,
    *,
    test: TermTest = "simes",
    alpha: float = 0.1,
    gene_alpha: float = 0.05,
    annotation_columns: Sequence[str] = (),
) -> Result:
    """Carry genes up an ontology, and control the FDR over its terms.

    A term holds the genes that are annotated to it or to any of its descendants.

    Parameters
    ----------
    pvalues : Series or mapping
        By gene, for all the genes that were tested.
    annotations : DataFrame or mapping
        Columns of genes and of terms, whose cells may be lists; or each term's genes.
    ontology : DAG, optional
        Without one the terms are plain sets.
    test : {"simes", "overrepresentation"}
        The first asks whether any gene of a term changes, and uses reshaped `dagger`. The second
        asks whether a term holds more than its share of the selected genes, and uses `focused_bh`.
    alpha : float
        The false discovery rate to control over the terms.
    gene_alpha : float
        The level at which BH selects genes, for "overrepresentation" and the column `n_de`.
    annotation_columns : sequence of str
        The columns of genes and of terms, if they are not found.

    Returns
    -------
    Result
        `to_frame()` adds `name`, `n_genes`, `n_de`, `pvalue_simes`, `pvalue_overrepresentation`,
        and the `reason` why a term is not reported.

    See Also
    --------
    compare_sets : Tests sets from the samples' values, and allows correlated genes.
    dagger, focused_bh : Take p-values that are already by term.

    Notes
    -----
    With "simes", the FDR over all terms is at most alpha if the genes' p-values are independent or
    positively dependent. With "overrepresentation" it is so among the outermost significant terms,
    but a term is null only if its genes are selected like a random sample. Correlated genes are
    not.

    References
    ----------
    Katsevich, Sabatti and Bogomolov (2023). Filtering the rejection set while preserving false
    discovery rate control. JASA 118.

    Ramdas, Chen, Wainwright and Jordan (2019). A sequential algorithm for false discovery rate
    control on directed acyclic graphs. Biometrika 106.

    Simes (1986). An improved Bonferroni procedure for multiple tests of significance. Biometrika
    73.

    Examples
    --------
    >>> p = {"g1": 0.0001, "g2": 0.4, "g3": 0.9}
    >>> st.enrich(p, {"growth": ["g1", "g2"], "sleep": ["g3"]}).discoveries
    ['growth']
    """
    check_choice("test", test, TESTS)
    annotated = match_genes(
        pvalues, annotations, ontology, gene_alpha=gene_alpha, columns=annotation_columns
    )
    return find_terms(annotated, test=test, alpha=alpha)


def match_genes(
    pvalues: PValues,
    annotations: Annotations,
    ontology: DAG | None,
    *,
    gene_alpha: float,
    columns: Sequence[str] = (),
) -> AnnotatedGenes:
    """Check the arguments of `enrich`, and join the tested genes to their terms."""
    genes = bh(pvalues, alpha=check_fraction("gene_alpha", gene_alpha))
    tested_rows = np.flatnonzero(~np.isnan(genes.pvalues))

    notes: list[str] = []
    pairs = as_pairs(annotations, genes.labels, notes, columns)
    ontology = as_structure(ontology) or DAG.from_edges([], pairs["term"].unique())
    among_tested, term_nodes = locate(pairs, genes.labels[tested_rows], ontology, notes)

    return AnnotatedGenes(
        genes=genes,
        ontology=ontology,
        gene_rows=tested_rows[among_tested],
        term_nodes=term_nodes,
        notes=(*genes.notes, *notes),
    )


def find_terms(annotated: AnnotatedGenes, *, test: TermTest, alpha: float) -> Result:
    """Test the terms that hold a tested gene, and return the result of `enrich`."""
    ontology = annotated.ontology
    columns = _term_columns(annotated)
    term_pvalues = Unguarded(pd.Series(columns[f"pvalue_{test}"], ontology.labels).dropna())

    if test == "simes":
        # Terms share genes, so their p-values depend on each other.
        result = dagger(term_pvalues, ontology, alpha=alpha, reshape="by")
        claim = result.claim.assuming(f"the genes' p-values are {REQUIREMENTS['simes']}")
        null = "no gene of it changes"
    else:
        result = focused_bh(term_pvalues, ontology, alpha=alpha)
        claim = result.claim
        null = "its genes are selected like a random sample, which correlated genes are not"

    genes = annotated.genes
    selection = f"BH selects {counted(genes.rejected.sum(), 'gene')} at {genes.alpha:g}."
    columns["reason"] = _why_not_reported(result, ontology.topology)
    return result.amend(
        claim=claim.amend(f"A term is null if {null}."),
        notes=[*annotated.notes, selection],
        columns=columns,
    )


def _term_columns(annotated: AnnotatedGenes) -> dict[str, NDArray[Any]]:
    """Return each term's name, its counts of genes, and its p-values by both tests."""
    genes = annotated.genes
    ontology = annotated.ontology
    n_terms = len(ontology)

    # Hang the genes under their terms, as further nodes. A term's genes are then the tested nodes
    # below it.
    with_genes = Topology(
        n_terms + len(genes.pvalues),
        np.append(ontology.topology.tails, annotated.term_nodes),
        np.append(ontology.topology.heads, n_terms + annotated.gene_rows),
    )
    pvalues = np.append(np.full(n_terms, np.nan), genes.pvalues)
    is_selected = np.append(np.zeros(n_terms), genes.rejected.astype(float))
    below = gather(with_genes, pvalues, is_selected)

    n_genes = below.count[:n_terms]
    n_selected = below.total[:n_terms]
    simes = np.minimum(n_genes * below.least_per_rank[:n_terms], 1)

    # A term is compared with the genes that are both tested and annotated.
    universe = np.unique(annotated.gene_rows)
    overrepresentation = _hypergeometric_tail(
        n_selected,
        n_genes,
        all_selected=int(genes.rejected[universe].sum()),
        all_genes=len(universe),
    )

    return {
        "name": np.array([ontology.names.get(label, "") for label in ontology.labels], object),
        "n_genes": n_genes.astype(int),
        "n_de": n_selected.astype(int),
        "pvalue_simes": np.where(n_genes > 0, simes, np.nan),
        "pvalue_overrepresentation": np.where(n_genes > 0, overrepresentation, np.nan),
    }


def _hypergeometric_tail(
    n_selected: Floats, n_genes: Floats, *, all_selected: int, all_genes: int
) -> Floats:
    """Return for each term the chance that as many random genes hold at least as many selected."""
    from scipy.stats import hypergeom

    # The tail is slow to compute, and many terms have the same two counts.
    distinct, pair_of_term = np.unique([n_selected, n_genes], axis=1, return_inverse=True)
    distinct_selected, distinct_genes = distinct
    tails = hypergeom.sf(distinct_selected - 1, all_genes, all_selected, distinct_genes)
    return np.asarray(tails)[pair_of_term.ravel()]


def _why_not_reported(result: Result, graph: Topology) -> NDArray[np.str_]:
    """Return why each tested term is not a discovery, and empty text for the other terms."""
    status = result.nodes()["status"].to_numpy()
    is_not_rejected = status == "not_rejected"
    is_above_discovery = graph.with_ancestors(status == "rejected")

    # The first reason that applies is given.
    reasons = {
        "a descendant is reported instead": is_not_rejected & is_above_discovery,
        "too little evidence": is_not_rejected,
        "an ancestor was not rejected": status == "not_reached",
    }
    return np.select(list(reasons.values()), list(reasons), "")
