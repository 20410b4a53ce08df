"""The result of `select_effects`: the active effects, and what an experimenter does next."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from structtest import __version__
from structtest.core import summary
from structtest.core.doubts import warn
from structtest.core.papers import cited
from structtest.core.result import Result
from structtest.core.wording import counted
from structtest.factorial.answer import checks, optimum
from structtest.factorial.answer.checks import FAILED, BoxCox, Curvature
from structtest.factorial.answer.equation import equation
from structtest.factorial.answer.surface import Surface
from structtest.factorial.design.matrix import ModelMatrix
from structtest.factorial.design.spans import independent
from structtest.factorial.read.runs import Runs
from structtest.factorial.select.routes import fit
from structtest.factorial.select.rule import CLEAR
from structures.arrays import Bools, Floats, check_choice, check_columns, check_fraction, examples

_COLUMNS = ("estimate", "std_error", "df", "pvalue", "status", "adjusted", "aliases")
_MORE_COLUMNS = ("coefficient", "probability", "decided_by", "lower", "upper", "F", "error_df")
_RULE = (
    "by a step-up rule (Benjamini and Hochberg 1995; Lynch 2014) in which each effect passes its "
    f"share of the level to its interactions, with {CLEAR:.0%} kept for interactions that are "
    "clear without their parents"
)
_HOW = {
    "search": f"{_RULE}, extended by a Bayesian search of hereditary models (Box and Meyer 1993; "
    "Chipman, Hamada and Wu 1997) as far as simulating the design allowed",
    "tests": f"from their F tests, {_RULE}",
}


@dataclass(frozen=True, eq=False, repr=False)
class Effects(Result):
    """What `select_effects` found, and the model of the active effects.

    Its table has each effect's `estimate` (high less low, which is twice its coefficient),
    with 95% limits in `lower` and `upper`, its `aliases`, and in `decided_by` what sets `adjusted`.
    Those limits, and all p-values and intervals of the model, ignore the selection.

    `plot` has the kinds "effects" (half-normal), "pareto", "main_effects", "interactions",
    "contour" and "residuals".

    Attributes
    ----------
    checks : DataFrame
        For each check of the model, whether it passed, failed or could not be made, and why.
    unusual : DataFrame
        The runs that stand out from the model, with their settings; usually none.
    curvature : (rise, f, df, pvalue) or None
        The test of the centre points against the corners.
    box_cox : (power, lower, upper, pvalue) or None
        The power of a positive response that the model fits best.

    Examples
    --------
    >>> runs = pd.DataFrame({"t": [140, 140, 160, 160, 180, 180] * 2, "p": [1, 2] * 6})
    >>> runs["y"] = np.random.default_rng(0).normal(90 - (runs["t"] - 165) ** 2 / 20, 0.1)
    >>> effects = st.select_effects(runs, "y", alpha=0.01)
    >>> effects.optimum().round().to_dict(), effects.predict({"t": 165})["predicted"].round().item()
    ({'t': 165.0}, 90.0)
    """

    checks: pd.DataFrame = field(kw_only=True)
    unusual: pd.DataFrame = field(kw_only=True)
    curvature: Curvature | None = field(kw_only=True)
    box_cox: BoxCox | None = field(kw_only=True)
    _model: Surface = field(kw_only=True)
    _ends: list[dict[Hashable, Any]] = field(kw_only=True)  # the highest fit, and the lowest

    @property
    def equation(self) -> str:
        """In the factors' own units, with the digits that reproduce the fit."""
        return str(self.details.get("equation") or equation(self._model))

    @property
    def anova(self) -> pd.DataFrame:
        """Each term's sum of squares (or deviance), in order and adjusted for the others."""
        table = self._model.anova.copy()
        if self._model.curved and self.curvature:  # which has an error of its own
            table.loc["curvature", ["F", "error_df", "pvalue"]] = self.curvature[1:]
        return table

    @property
    def r_squared(self) -> float:
        """The share of the variation (or deviance) in the effects and any blocks."""
        return self._model.fit_quality[0]

    @property
    def adjusted_r_squared(self) -> float:
        """The same, by degrees of freedom."""
        return self._model.fit_quality[1]

    @property
    def predicted_r_squared(self) -> float:
        """The same, with each run predicted by the others; NaN for counts."""
        return self._model.fit_quality[2]

    @cached_property
    def level_means(self) -> pd.DataFrame:
        """The mean response at each level of the model's categorical factors."""
        runs, parts = self._model.runs, [pd.DataFrame(columns=["factor", "level", "mean", "runs"])]
        y = pd.Series(runs.observed)
        for factor in (self._model.model.factors[k] for k in self._model.used):
            if not factor.scale:
                groups = y.groupby(runs.given[factor.name].to_numpy()).agg(mean="mean", runs="size")
                parts.append(groups.reset_index(names="level").assign(factor=factor.name))
        return pd.concat(parts[1:] or parts, ignore_index=True)[parts[0].columns]

    def predict(
        self, frame: pd.DataFrame | pd.Series | Mapping[Hashable, Any], confidence: float = 0.95
    ) -> pd.DataFrame:
        """The response at these settings, in its own units and an average block.

        Parameters
        ----------
        frame : DataFrame, Series or mapping
            Settings of the model's factors: a row for each prediction, or one set of them.
        confidence : float
            Of the limits.

        Returns
        -------
        DataFrame
            `predicted`, with `lower` and `upper` for the mean and, but for counts, `run_lower` and
            `run_upper` for one new run.
        """
        if not isinstance(frame, pd.DataFrame):
            given = dict(frame)
            frame = pd.DataFrame(given if any(map(np.ndim, given.values())) else [given])
        factors = {k: self._model.model.factors[k] for k in self._model.used}
        check_columns(frame, [x.name for x in factors.values()])
        coded = {k: x.columns(frame[x.name]) for k, x in factors.items()}
        if coded and (outside := ~optimum.inside(self._model, coded)).any():
            warn(f"The rows {examples(frame.index[outside])} lie outside the region that was run.")
        if self._model.curved:
            warn("The response is curved, so only the corners and the centre can be predicted.")
        table = self._model.predict(coded, check_fraction("confidence", confidence))
        return table.iloc[np.arange(len(frame)) % len(table)].set_axis(frame.index)

    def optimum(self, goal: str = "max") -> pd.Series:
        """The settings with the best fitted response, inside the region that was run.

        Parameters
        ----------
        goal : {"max", "min"}
            For the response in its own units.

        Returns
        -------
        Series
            By factor. Those that are not listed may be set as is convenient.
        """
        check_choice("goal", goal, ("max", "min"))
        if self._model.curved and self.curvature:
            raise ValueError(self.curvature.warning())
        if not self._model.effects:
            raise ValueError("no effect is active, so no setting is better than another")
        rising = self._model.runs.request.transform != "reciprocal"
        return pd.Series(self._ends[(goal == "max") != rising])

    def describe(self) -> str:
        """A paragraph for a paper's methods."""
        runs = self._model.runs
        how = _HOW.get(self.method, f"from their tests, by the procedure {cited(self.method)}")
        family, strata = runs.request.family, ", ".join(map(str, runs.strata))
        counts = f" It was fitted by {family} quasi-likelihood." * (family != "normal")
        plots = f" The error strata were {strata} and the runs." * bool(strata)
        return (
            f"The response {runs.response} was analysed in {len(runs.y)} runs with structtest "
            f"{__version__}.{counts}{plots} Effects were selected {how}, with the "
            f"{self.claim.rate} controlled at {self.alpha:g}. This gave "
            f"{counted(len(self.discoveries), 'active effect')}"
            f"{': ' * bool(self.discoveries)}{', '.join(map(str, self.discoveries))}."
        )

    def _output(self) -> pd.DataFrame:
        frame = self.to_frame()
        frame = frame.reindex(columns=[*_COLUMNS, *frame.filter(_MORE_COLUMNS)])
        return frame.reset_index(names="effect")

    def _headline(self) -> str:
        tested = int((self.nodes()["status"] != "untested").sum())
        found = counted(len(self.discoveries), "active effect")
        response, rate = self._model.runs.response, self.claim.rate
        return f"{response}: {found} among {tested}, with the {rate} at {self.alpha:g}"

    def _findings(self) -> summary.Facts:
        if not self.discoveries:
            return []
        model, (plain, adjusted, predicted) = self._model, self._model.fit_quality
        blocks = " and the blocks" * bool(model.runs.blocks.shape[1])
        quality = f"{plain:.3f} for the active effects{blocks}; adjusted {adjusted:.3f}"
        aliases = self.details["effects"]["aliases"][self.discoveries]
        said = [
            ("Active", ", ".join(own if " or " in own else x for x, own in aliases.items())),
            ("Equation", self.equation + "; at the corners only" * model.curved),
            ("R squared", quality + f", predicted {predicted:.3f}" * (not np.isnan(predicted))),
        ]
        for name, goal in (("Highest", "max"), ("Lowest", "min")) if "best" in self.details else ():
            settings = self.optimum(goal)
            value, lower, upper = self.predict(settings).iloc[0, :3]
            at = in_words(settings)
            limits = f" (95% limits {lower:.4g} to {upper:.4g})" * (not np.isnan(lower))
            what = f"{model.runs.measured} = " * (model.runs.measured != model.runs.response)
            said.append((name, f"{what}{value:.4g}{limits} at {at}"))
        meaning = (
            f"{summary.meaning(self.claim)} Estimates are in units of {model.runs.response}. "
            "Limits and the ANOVA ignore that the effects were selected."
        )
        return [*said, ("Meaning", meaning)]

    def _plots(self) -> dict[str, Any]:
        from structtest.factorial.answer import plots

        best = self.optimum() if self._ends else None
        return plots.of_effects(self, self._model, best, self.unusual)

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"ANOVA": self.anova.reset_index(), "level means": self.level_means}
        return (tables if self.discoveries else {}) | {"checks": self.checks.reset_index()}

    def _printed(self) -> dict[str, pd.DataFrame]:
        shown = self._ranked().query("status != 'untested'")
        hidden = ["df", "F", "error_df", *["aliases"] * (not shown["aliases"].any())]
        tables = {"effects": shown.drop(columns=hidden, errors="ignore")} | self._tables()
        return {name: x for name, x in tables.items() if name != "checks"}

    def _ranked(self) -> pd.DataFrame:
        table = summary.strongest_first(self._output()).dropna(axis=1, how="all")
        words = {"rejected": "active", "not_rejected": "", "not_reached": ""}
        return table.assign(status=table["status"].replace(words))


def in_words(settings: pd.Series) -> str:
    shown = {k: f"{x:.5g}" if isinstance(x, float) else x for k, x in settings.items()}
    return ", ".join(f"{k} = {x}" for k, x in shown.items())


def conclude(result: Result, runs: Runs, model: ModelMatrix) -> Effects:
    """Fit the active effects, and check that fit."""

    def fitted(marked: Bools) -> dict[str, Floats]:
        labels = (x for x in model.graph.labels[marked] if x not in model.stands_for)
        return independent(model.fixed, {x: model.columns[x] for x in labels})

    found = effects = fitted(active := result.nodes()["status"].to_numpy() == "rejected")
    if not runs.strata.empty and model.graph.heredity == "strong":
        effects = fitted(model.graph.topology.with_ancestors(active))
    bend = checks.curvature(runs, model, list(effects))
    surface = Surface(runs, model, list(effects), bool(bend and bend.pvalue < checks.CURVATURE))
    unusual, power = checks.unusual_runs(surface), checks.box_cox(surface)
    verdicts = checks.verdicts(surface, bend, unusual, power)
    failed = verdicts["outcome"] == FAILED
    residuals = runs.y - surface.fitted
    details = {
        "refit": fit(runs, model.fixed, found).table.drop(columns=["error_df", "squares", "F"]),
        "runs": runs.given.assign(response=runs.y, fitted=surface.fitted, residual=residuals),
        "factors": runs.given,
        "response": runs.response,
        "r_squared": surface.fit_quality[0],
    }
    ends = []
    if effects:
        details["equation"] = equation(surface)
    if effects and not surface.curved:
        # A curve that misses the runs is not trusted between them.
        ends = [optimum.extreme(surface, sign, not failed["lack of fit"]) for sign in (1, -1)]
        rows = [{**settings, "predicted": value} for settings, value in ends]
        details["best"] = pd.DataFrame(rows, ["highest", "lowest"])
    notes = [x for doubt in verdicts["detail"][failed] for x in warn(doubt)]
    result = result.amend(notes=notes, details=details)
    own = {"checks": verdicts, "unusual": unusual, "curvature": bend, "box_cox": power}
    return Effects._extending(result, **own, _model=surface, _ends=[x for x, _ in ends])
