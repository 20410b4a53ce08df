"""From per-gene p-values to the terms of an ontology."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from structtest.baselines.combine import NEEDS, gather
from structtest.baselines.flat import bh
from structtest.baselines.graph_fdr import dagger, focused_bh
from structtest.core.annotations import Annotations, as_pairs, locate
from structtest.core.doubts import understood
from structtest.core.hypotheses import PValues, Unguarded
from structtest.core.result import Result
from structtest.core.wording import counted
from structures import DAG, as_structure
from structures.arrays import Floats, check_choice, check_fraction
from structures.topology import Topology

TESTS = ("simes", "overrepresentation")


def enrich(
    pvalues: PValues,
    annotations: Annotations,
    ontology: DAG | None = None,
    *,
    test: str = "simes",
    alpha: float = 0.1,
    gene_alpha: float = 0.05,
    annotation_columns: Sequence[str] = (),
) -> Result:
    """Carry genes up an ontology, and control the FDR over its terms.

    Parameters
    ----------
    pvalues : Series or mapping
        By gene.
    annotations : DataFrame or mapping
        Columns of genes and of terms, whose cells may be lists; or each term's genes.
    ontology : DAG, optional
        Without one the terms are plain sets.
    test : {"simes", "overrepresentation"}
        The first asks whether any gene of a term changes, and uses reshaped `dagger`. The second
        asks whether a term holds more than its share of the selected genes, and uses `focused_bh`.
    alpha : float
        The error rate to control.
    gene_alpha : float
        The level at which BH selects those genes.
    annotation_columns : sequence of str
        The two columns, if they are not found.

    Returns
    -------
    Result
        `to_frame()` adds `name`, `n_genes`, `n_de`, `pvalue_simes` and `pvalue_overrepresentation`.

    Examples
    --------
    >>> p = {"g1": 0.0001, "g2": 0.4, "g3": 0.9}
    >>> st.enrich(p, {"growth": ["g1", "g2"], "sleep": ["g3"]}).discoveries
    ['growth']
    """
    check_choice("test", test, TESTS)
    genes, notes = bh(pvalues, alpha=check_fraction("gene_alpha", gene_alpha)), list[str]()
    tested = np.flatnonzero(~np.isnan(genes.pvalues))
    pairs = as_pairs(annotations, genes.labels, notes, annotation_columns)
    ontology = as_structure(ontology) or DAG.from_edges([], pairs["term"].unique())
    gene, term = locate(pairs, genes.labels[tested], ontology, notes)
    gene = tested[gene]
    understood([*genes.notes, *notes])
    graph, n = ontology.topology, len(ontology)
    tails, heads = np.append(graph.tails, term), np.append(graph.heads, n + gene)
    p = np.append(np.full(n, np.nan), genes.pvalues)
    selected = np.append(np.zeros(n), genes.rejected.astype(float))
    sizes, hits, least = (x[:n] for x in gather(Topology(len(p), tails, heads), p, selected))
    universe = np.unique(gene)
    over = _hypergeometric(hits, sizes, int(genes.rejected[universe].sum()), len(universe))
    columns = {
        "name": np.array([ontology.names.get(label, "") for label in ontology.labels], object),
        "n_genes": sizes.astype(int),
        "n_de": hits.astype(int),
        "pvalue_simes": np.where(sizes > 0, np.minimum(sizes * least, 1), np.nan),
        "pvalue_overrepresentation": np.where(sizes > 0, over, np.nan),
    }
    terms = pd.Series(columns[f"pvalue_{test}"], ontology.labels).dropna()
    if test == "simes":
        result = dagger(Unguarded(terms), ontology, alpha=alpha, reshape="by")
        claim = result.claim.assuming(f"the genes' p-values are {NEEDS['simes']}")
        null = "no gene of it changes"
    else:
        result = focused_bh(Unguarded(terms), ontology, alpha=alpha)
        claim = result.claim
        null = "its genes are selected like a random sample, which correlated genes are not"
    notes.append(f"BH selects {counted(genes.rejected.sum(), 'gene')} at {gene_alpha:g}.")
    claim = claim.amend(f"A term is null if {null}.")
    status = result.nodes()["status"].to_numpy()
    passed, covered = status == "not_rejected", graph.with_ancestors(status == "rejected")
    reasons = {
        "a descendant is reported instead": passed & covered,
        "too little evidence": passed,
        "an ancestor was not rejected": status == "not_reached",
    }
    columns["reason"] = np.select(list(reasons.values()), list(reasons), "")
    return result.amend(claim=claim, notes=[*genes.notes, *notes], columns=columns)


def _hypergeometric(hits: Floats, sizes: Floats, selected: int, total: int) -> Floats:
    from scipy.stats import hypergeom

    distinct, which = np.unique([hits, sizes], axis=1, return_inverse=True)
    return np.asarray(hypergeom.sf(distinct[0] - 1, total, selected, distinct[1]))[which.ravel()]
