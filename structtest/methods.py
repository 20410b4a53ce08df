"""One record for each procedure, and running any of them by name."""

import difflib
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from structtest.baselines import dag_fwer, flat, graph_fdr, ordered, tree_fdr, tree_fwer, weighted
from structtest.baselines.combine import aggregate as from_leaves
from structtest.core.background import Background
from structtest.core.doubts import warn
from structtest.core.guards import repeated_tests
from structtest.core.hypotheses import Hypotheses, Origin, PValues, Unguarded, join
from structtest.core.papers import PAPERS
from structtest.core.result import Result
from structtest.core.signs import directions
from structtest.core.wording import option, spelt
from structtest.engines import one_call
from structures import DAG, Structure, as_structure, offer
from structures.arrays import examples


@dataclass(frozen=True)
class Method:
    """`dependence` is what the default options allow; a result's claim says what its own did."""

    function: Callable[..., Result]
    rate: str
    takes: Literal["any", "none", "order", "tree", "DAG"]
    dependence: Literal["independent", "positive", "any"]
    summary: str
    aliases: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def paper(self) -> str:
        return PAPERS[self.name]

    @property
    def masks(self) -> bool:
        return "mask" in self.options

    @property
    def needs_graph(self) -> bool:
        return self.takes in ("tree", "DAG")

    @property
    def takes_statistics(self) -> bool:
        return "statistics" in inspect.signature(self.function).parameters

    @cached_property
    def options(self) -> dict[str, Any]:
        """The keywords with their defaults."""
        _, *parameters = inspect.signature(self.function).parameters.values()
        return {x.name: x.default for x in parameters if x.name != "structure"}


# fmt: off
METHODS = {method.name: method for method in (
    Method(one_call.star, "FDR", "any", "independent",
           "Masking; the discoveries obey the structure"),
    Method(one_call.ifwer, "FWER", "any", "independent", "Masking, guided by the structure"),
    Method(one_call.adapt, "FDR", "any", "independent",
           "Masking; structure and covariates are hints"),
    Method(flat.bh, "FDR", "none",
           "positive", "The usual step-up", ("fdr", "fdr_bh", "benjamini-hochberg")),
    Method(flat.by, "FDR", "none",
           "any", "BH at a stricter level", ("fdr_by", "benjamini-yekutieli")),
    Method(flat.storey, "FDR", "none",
           "independent", "BH with the share of nulls estimated", ("qvalue", "storey-bh")),
    Method(flat.bonferroni, "FWER", "none", "any", "Alpha over n", ("bonf",)),
    Method(flat.sidak, "FWER", "none", "independent", "A shade above Bonferroni"),
    Method(flat.holm, "FWER", "none", "any", "Bonferroni, stepping down",
           ("holm-bonferroni", "bonferroni-holm")),
    Method(flat.hochberg, "FWER", "none",
           "positive", "Holm's thresholds, stepping up", ("simes-hochberg",)),
    Method(flat.hommel, "FWER", "none", "positive", "Closed testing by Simes"),
    Method(weighted.ihw, "FDR", "none", "independent", "BH with weights learned from a covariate"),
    Method(ordered.forward_stop, "FDR", "order", "independent", "A prefix; signals first"),
    Method(ordered.strong_stop, "FWER", "order", "independent", "A prefix; signals first"),
    Method(ordered.tail_stop, "FDR", "order", "independent",
           "A prefix, from covariance-test statistics"),
    Method(ordered.alpha_thresholding, "FWER", "order", "any",
           "Stop at the first p above alpha", ("fixed-sequence",)),
    Method(ordered.alpha_investing, "mFDR", "order", "independent",
           "Each discovery raises the next threshold"),
    Method(ordered.accumulation_test, "FDR", "order", "independent",
           "A prefix by SeqStep or HingeExp", ("seqstep",)),
    Method(ordered.selective_seqstep, "FDR", "order", "independent",
           "The small p-values in a prefix"),
    Method(ordered.adaptive_seqstep, "FDR", "order", "independent",
           "The same, with a lower threshold"),
    Method(weighted.sabha, "FDR", "order", "independent", "BH with weights by order or group"),
    Method(tree_fdr.yekutieli, "FDR", "tree", "independent", "BH in each family under a discovery"),
    Method(graph_fdr.lynch_guo, "FDR", "tree", "positive", "Top-down, depth by depth"),
    Method(tree_fwer.meinshausen, "FWER", "tree", "any", "Top-down, by share of the leaves"),
    Method(tree_fwer.inheritance, "FWER", "tree", "any",
           "The same; rejected branches pass alpha on"),
    Method(tree_fdr.treebh, "selective FDR", "tree", "independent",
           "Clades, from p-values at the leaves"),
    Method(graph_fdr.dagger, "FDR", "DAG", "positive", "Top-down; reshape=by for any dependence"),
    Method(graph_fdr.scr_dag, "FDR", "DAG", "independent", "A self-consistent set"),
    Method(graph_fdr.bh_dag, "FDR", "DAG", "positive", "BH on the worst ancestor"),
    Method(dag_fwer.dag_fwer, "FWER", "DAG", "any", "Top-down, passing alpha on"),
    Method(dag_fwer.structured_holm, "FWER", "DAG", "any", "Holm for nested nulls"),
    Method(graph_fdr.focused_bh, "FDR", "DAG", "positive", "The outermost significant nodes"),
)}
# fmt: on


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


_SPELLINGS = {_bare(name): x for x in METHODS.values() for name in (x.name, *x.aliases)}


def method_named(name: str) -> Method:
    """In any letter case and punctuation, or as R and statsmodels call it."""
    if (bare := _bare(str(name))) in _SPELLINGS:
        return _SPELLINGS[bare]
    near = difflib.get_close_matches(bare, _SPELLINGS, 1, 0.7)
    hint = f"did you mean {_SPELLINGS[near[0]].name!r}? " if near else ""
    raise ValueError(f"there is no method {name!r}; {hint}`structtest methods` lists them all")


def apply(name: str, pvalues: PValues, structure: Structure | None, /, **options: Any) -> Result:
    """Run any procedure. An ordered one follows an `Order`; a flat one ignores the structure."""
    method = method_named(name)
    _check_options(method, options)
    own = {k: x for k, x in options.items() if k not in ("alpha", "unmatched")}
    plain = {k: x for k, x in own.items() if isinstance(x, str | Real)}
    background = Background(options=plain)
    if method.masks or method.needs_graph:
        return method.function(pvalues, structure, **options).amend(background=background)
    if method.takes == "order" and _is_order(structure) and isinstance(pvalues, pd.Series):
        pvalues = pvalues.iloc[join(pvalues * 0, structure).rows.argsort()]
    return method.function(pvalues, **options).amend(background=background)


def _is_order(structure: Structure | None) -> bool:
    return structure is not None and offer(structure).particulars.is_order


def _check_options(method: Method, options: dict[str, Any]) -> None:
    if unknown := [name for name in options if name not in method.options]:
        offered = examples(method.options, 20)
        raise ValueError(f"{method.name} has no option {examples(unknown)}; it has {offered}")
    for name, default in method.options.items():
        if default is inspect.Parameter.empty and name not in options:
            raise ValueError(f"{method.name} needs {option(name)}")
        if isinstance(default, float) and not isinstance(options.get(name, 0), Real):
            raise ValueError(f"{name} must be a number; got {options[name]!r}")


def run(
    pvalues: PValues,
    structure: Structure | None = None,
    *,
    method: str | None = "auto",
    aggregate: str | None = None,
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Result:
    """Run any procedure by name, as `structtest run` does.

    Parameters
    ----------
    pvalues : Series, mapping or array
        Joined to the structure by label.
    structure : Structure, optional
        Procedures that take none ignore it, with a note.
    method : str or None
        In any spelling, or as R and statsmodels call it. "auto" chooses from the structure
        and the covariates alone, and says why. None is STAR.
    aggregate : {"simes", "bonferroni", "fisher", "stouffer"}, optional
        First give each inner node a p-value from its leaves. A method that does not allow the
        dependence that this brings is refused. The result's arrays then go on past your rows,
        to the inner nodes; see `Result`.
    options, **keywords
        The procedure's own, such as `alpha`. Any procedure takes `signs`, as `star` does.
        Use `options` for one that is itself called `method`.

    Returns
    -------
    Result
        The discoveries, their guarantee, and `adjusted` values where one run serves every level.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("clade", "a"), ("clade", "b")])
    >>> st.run({"a": 0.001, "b": 0.6}, tree, aggregate="simes").discoveries
    ['a', 'clade']
    """
    structure, given, notes = as_structure(structure), {**(options or {}), **keywords}, list[str]()
    if method is None:
        method = "star"
    elif _bare(method) == "auto":
        method, notes = _choose(pvalues, structure, aggregate, given)
    chosen = method_named(method)
    hierarchy = None if structure is None else offer(structure).hierarchy
    if (chosen.needs_graph or aggregate) and hierarchy is None:
        asked = option("method", chosen.name) if chosen.needs_graph else option("aggregate")
        needs = spelt("a Tree or DAG", "--tree, --dag, --lineage or --groups")
        raise ValueError(f"{asked} needs {needs}")
    unmatched = given.get("unmatched", "error")
    if "unmatched" not in chosen.options:
        given.pop("unmatched", None)
    if not chosen.masks:
        given.pop("progress", None)
    if not chosen.masks and (signs := given.pop("signs", None)) is not None:
        plain = run(
            pvalues,
            structure,
            method=chosen.name,
            aggregate=aggregate,
            options=given | {"unmatched": unmatched},
        )
        uses_structure = chosen.needs_graph or bool(aggregate)
        data = join(pvalues, structure if uses_structure else None, unmatched).with_signs(signs)
        return _with_directions(plain, data).amend(notes=notes)
    if aggregate and hierarchy is not None:
        result = _aggregated(chosen, pvalues, hierarchy, aggregate, unmatched, given)
        return result.amend(notes=notes)
    if chosen.takes == "order" and not _is_order(structure) and "groups" not in given:
        remedy = spelt("an Order gives another", "--order names a column")
        notes.append(f"The rows were taken in the order given; {remedy}.")
    elif chosen.takes == "none" and structure is not None:
        notes.append(f"{chosen.name} makes no use of the structure in testing.")
    result = apply(chosen.name, pvalues, structure, **given)
    if chosen.needs_graph and "combine" not in chosen.options and Origin.of(pvalues).is_guarded:
        notes += warn(repeated_tests(result))
    if chosen.takes == "none" and structure is not None and _lie_in(structure, pvalues, result):
        result = result._placed_in(structure)  # noqa: SLF001
    return result.amend(notes=notes)


def _lie_in(structure: Structure, pvalues: PValues, result: Result) -> bool:
    """Whether a structure that took no part in the tests can still say where they all lie."""
    if not offer(structure).has_geometry:
        return False
    given = pvalues.values if isinstance(pvalues, Unguarded) else pvalues
    if isinstance(given, pd.Series | Mapping):
        return bool(result.labels.isin(structure.labels).all())
    return bool(result.labels.equals(structure.labels))


def _choose(
    pvalues: PValues, structure: Structure | None, aggregate: str | None, options: dict[str, Any]
) -> tuple[str, list[str]]:
    """Return a method and the reason, never from the p-values. Unused covariates are removed."""
    data = join(pvalues, structure, options.get("unmatched", "error"))
    has_hints = bool(options.keys() & {"covariates", "mask", "score"})
    if aggregate:
        name, why = "dagger", "aggregated p-values are dependent"
    elif structure is None and not has_hints:
        name, why = "bh", "there is no structure or covariate to learn from"
    elif structure is None or data.at_tips:
        name, why = "adapt", "the discoveries need obey nothing"
    else:
        name, why = "star", "the discoveries are to obey the structure"

    note = f"Chose {name}, as {why}."
    if "covariates" not in METHODS[name].options and options.pop("covariates", None) is not None:
        note += " It makes no use of covariates."
    return name, [note]


def _with_directions(result: Result, data: Hypotheses) -> Result:
    """Return a baseline's result with each test's direction, which its guarantee does not cover."""
    assert data.signs is not None
    by_label = pd.Series(data.signs, data.structure.labels).reindex(result.structure.labels)
    note = f"The guarantee of {result.method} does not count a wrong direction as an error."
    return result.amend(columns={"direction": directions(by_label.to_numpy())}, notes=[note])


def _aggregated(
    method: Method, pvalues: PValues, graph: DAG, how: str, unmatched: str, options: dict[str, Any]
) -> Result:
    if "combine" in method.options:
        return apply(method.name, pvalues, graph, combine=how, **options)
    refusal = ValueError(
        f"aggregated p-values depend on each other, which {method.name} does not allow; use "
        f"{option('method', 'treebh')}, dagger or inheritance"
    )
    if method.masks:
        raise refusal
    by_choice = "reshape" in options
    if method.options.get("reshape") == "none":
        options.setdefault("reshape", "by")
    combined = from_leaves(pvalues, graph, how, unmatched=unmatched)
    # The user's rows come first and in their order, so that the output can be joined to them.
    data = join(pvalues, graph, unmatched)
    own = pd.Series(np.append(combined, np.nan)[data.rows], data.labels)
    inner = combined.drop(graph.labels[data.rows[data.rows >= 0]]).dropna()
    result = apply(method.name, Unguarded(pd.concat([own, inner])), graph, **options)
    if not (result.claim.any_dependence or by_choice):
        raise refusal
    claim = result.claim.assuming(*combined.attrs["assumptions"])
    note = f"Each inner node combines its leaves by {how}; its null is that none has a signal."
    return result.amend(claim=claim, notes=[note], _is_aggregated=True)
