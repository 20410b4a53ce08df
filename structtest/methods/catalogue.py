"""One record for each procedure, and the names by which it is known."""

import difflib
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from structtest.baselines import dag_fwer, flat, graph_fdr, ordered, tree_fdr, tree_fwer, weighted
from structtest.core.papers import PAPERS
from structtest.core.result import Result
from structtest.engines import one_call


@dataclass(frozen=True)
class Method:
    """A procedure, with what a caller must know to choose it and to run it.

    Attributes
    ----------
    function : callable
        The public function. Its name is the procedure's, and its signature gives the options.
    rate : str
        The error rate that it controls.
    takes : {"any", "none", "order", "tree", "DAG"}
        The structure that it uses.
    dependence : {"independent", "positive", "any"}
        What its default options allow. A result's claim says what the options used did allow.
    summary : str
        A few words for `structtest methods`.
    aliases : tuple of str
        Other names for it, as in R and statsmodels.
    """

    function: Callable[..., Result]
    rate: str
    takes: Literal["any", "none", "order", "tree", "DAG"]
    dependence: Literal["independent", "positive", "any"]
    summary: str
    aliases: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The name of the procedure's function, which its results carry too."""
        return self.function.__name__

    @property
    def paper(self) -> str:
        """The authors and year of the procedure's source."""
        return PAPERS[self.name]

    @property
    def masks(self) -> bool:
        """Whether the procedure is one of the masking engines."""
        return "mask" in self.options

    @property
    def needs_graph(self) -> bool:
        """Whether the procedure cannot run without a tree or DAG."""
        return self.takes in ("tree", "DAG")

    @property
    def combines_leaves(self) -> bool:
        """Whether the procedure computes the inner nodes' p-values itself."""
        return "combine" in self.options

    @property
    def takes_statistics(self) -> bool:
        """Whether the procedure takes test statistics in place of p-values."""
        return "statistics" in inspect.signature(self.function).parameters

    @cached_property
    def options(self) -> dict[str, Any]:
        """The default of each argument but the p-values and the structure, by name."""
        _pvalues, *parameters = inspect.signature(self.function).parameters.values()
        return {
            parameter.name: parameter.default
            for parameter in parameters
            if parameter.name != "structure"
        }


_RECORDS = (
    # Masking.
    Method(
        function=one_call.star,
        rate="FDR",
        takes="any",
        dependence="independent",
        summary="Masking; the discoveries obey the structure",
    ),
    Method(
        function=one_call.ifwer,
        rate="FWER",
        takes="any",
        dependence="independent",
        summary="Masking, guided by the structure",
    ),
    Method(
        function=one_call.adapt,
        rate="FDR",
        takes="any",
        dependence="independent",
        summary="Masking; structure and covariates are hints",
    ),
    # No structure.
    Method(
        function=flat.bh,
        rate="FDR",
        takes="none",
        dependence="positive",
        summary="The usual step-up",
        aliases=("fdr", "fdr_bh", "benjamini-hochberg"),
    ),
    Method(
        function=flat.by,
        rate="FDR",
        takes="none",
        dependence="any",
        summary="BH at a stricter level",
        aliases=("fdr_by", "benjamini-yekutieli"),
    ),
    Method(
        function=flat.storey,
        rate="FDR",
        takes="none",
        dependence="independent",
        summary="BH with the share of nulls estimated",
        aliases=("qvalue", "storey-bh"),
    ),
    Method(
        function=flat.bonferroni,
        rate="FWER",
        takes="none",
        dependence="any",
        summary="Alpha over n",
        aliases=("bonf",),
    ),
    Method(
        function=flat.sidak,
        rate="FWER",
        takes="none",
        dependence="independent",
        summary="A shade above Bonferroni",
    ),
    Method(
        function=flat.holm,
        rate="FWER",
        takes="none",
        dependence="any",
        summary="Bonferroni, stepping down",
        aliases=("holm-bonferroni", "bonferroni-holm"),
    ),
    Method(
        function=flat.hochberg,
        rate="FWER",
        takes="none",
        dependence="positive",
        summary="Holm's thresholds, stepping up",
        aliases=("simes-hochberg",),
    ),
    Method(
        function=flat.hommel,
        rate="FWER",
        takes="none",
        dependence="positive",
        summary="Closed testing by Simes",
    ),
    Method(
        function=weighted.ihw,
        rate="FDR",
        takes="none",
        dependence="independent",
        summary="BH with weights learned from a covariate",
    ),
    # An order.
    Method(
        function=ordered.forward_stop,
        rate="FDR",
        takes="order",
        dependence="independent",
        summary="A prefix; signals first",
    ),
    Method(
        function=ordered.strong_stop,
        rate="FWER",
        takes="order",
        dependence="independent",
        summary="A prefix; signals first",
    ),
    Method(
        function=ordered.tail_stop,
        rate="FDR",
        takes="order",
        dependence="independent",
        summary="A prefix, from covariance-test statistics",
    ),
    Method(
        function=ordered.alpha_thresholding,
        rate="FWER",
        takes="order",
        dependence="any",
        summary="Stop at the first p above alpha",
        aliases=("fixed-sequence",),
    ),
    Method(
        function=ordered.alpha_investing,
        rate="mFDR",
        takes="order",
        dependence="independent",
        summary="Each discovery raises the next threshold",
    ),
    Method(
        function=ordered.accumulation_test,
        rate="FDR",
        takes="order",
        dependence="independent",
        summary="A prefix by SeqStep or HingeExp",
        aliases=("seqstep",),
    ),
    Method(
        function=ordered.selective_seqstep,
        rate="FDR",
        takes="order",
        dependence="independent",
        summary="The small p-values in a prefix",
    ),
    Method(
        function=ordered.adaptive_seqstep,
        rate="FDR",
        takes="order",
        dependence="independent",
        summary="The same, with a lower threshold",
    ),
    Method(
        function=weighted.sabha,
        rate="FDR",
        takes="order",
        dependence="independent",
        summary="BH with weights by order or group",
    ),
    # A tree.
    Method(
        function=tree_fdr.yekutieli,
        rate="FDR",
        takes="tree",
        dependence="independent",
        summary="BH in each family under a discovery",
    ),
    Method(
        function=graph_fdr.lynch_guo,
        rate="FDR",
        takes="tree",
        dependence="positive",
        summary="Top-down, depth by depth",
    ),
    Method(
        function=tree_fwer.meinshausen,
        rate="FWER",
        takes="tree",
        dependence="any",
        summary="Top-down, by share of the leaves",
    ),
    Method(
        function=tree_fwer.inheritance,
        rate="FWER",
        takes="tree",
        dependence="any",
        summary="The same; rejected branches pass alpha on",
    ),
    Method(
        function=tree_fdr.treebh,
        rate="selective FDR",
        takes="tree",
        dependence="independent",
        summary="Clades, from p-values at the leaves",
    ),
    # A tree or DAG.
    Method(
        function=graph_fdr.dagger,
        rate="FDR",
        takes="DAG",
        dependence="positive",
        summary="Top-down; reshape=by for any dependence",
    ),
    Method(
        function=graph_fdr.scr_dag,
        rate="FDR",
        takes="DAG",
        dependence="independent",
        summary="A self-consistent set",
    ),
    Method(
        function=graph_fdr.bh_dag,
        rate="FDR",
        takes="DAG",
        dependence="positive",
        summary="BH on the worst ancestor",
    ),
    Method(
        function=dag_fwer.dag_fwer,
        rate="FWER",
        takes="DAG",
        dependence="any",
        summary="Top-down, passing alpha on",
    ),
    Method(
        function=dag_fwer.structured_holm,
        rate="FWER",
        takes="DAG",
        dependence="any",
        summary="Holm for nested nulls",
    ),
    Method(
        function=graph_fdr.focused_bh,
        rate="FDR",
        takes="DAG",
        dependence="positive",
        summary="The outermost significant nodes",
    ),
)
METHODS = {method.name: method for method in _RECORDS}


def normalised(name: str) -> str:
    """Return a name in lower case, without spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


_BY_SPELLING = {
    normalised(name): method for method in _RECORDS for name in (method.name, *method.aliases)
}


def method_named(name: str) -> Method:
    """Return the procedure with this name or alias, in any letter case and punctuation."""
    spelling = normalised(str(name))
    if spelling in _BY_SPELLING:
        return _BY_SPELLING[spelling]

    nearest = difflib.get_close_matches(spelling, _BY_SPELLING, n=1, cutoff=0.7)
    hint = f"did you mean {_BY_SPELLING[nearest[0]].name!r}? " if nearest else ""
    raise ValueError(f"there is no method {name!r}; {hint}`structtest methods` lists them all")
