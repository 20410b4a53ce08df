"""The result of `select_effects`: the active effects, and what an experimenter does next."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from structtest.core import summary
from structtest.core.doubts import warn
from structtest.core.result import Result
from structtest.core.sections import LazyMapping, Sections
from structtest.factorial.answer import means, next_runs, prose
from structtest.factorial.answer.anova import anova_table, stated_surface
from structtest.factorial.answer.diagnostics import BoxCox, Curvature
from structtest.factorial.answer.equation import equation
from structtest.factorial.answer.optimum import Extremes, is_inside, point_at
from structtest.factorial.answer.surface import Surface
from structtest.factorial.design.matrix import CURVATURE
from structures.arrays import check_choice, check_fraction, examples

if TYPE_CHECKING:
    from structtest.reporting.plots import Kind

_MOST_COMPARED = 12  # levels, in a report; the pairs of more are too many to read

# Every table has the first columns, in this order. The others follow if the method gave them.
_COLUMNS = ("estimate", "std_error", "df", "pvalue", "status", "adjusted", "aliases")
_MORE_COLUMNS = ("coefficient", "probability", "decided_by", "lower", "upper", "F", "error_df")
_STATUS_WORDS = {"rejected": "active", "not_rejected": "", "not_reached": ""}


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

    See Also
    --------
    select_effects : Makes this result.
    compromise : The best settings for several such results.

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
    _anova: pd.DataFrame = field(kw_only=True)
    _ends: Extremes | None = field(kw_only=True)  # None if nothing is active, or it is curved

    @property
    def kept(self) -> list[str]:
        """The terms that are in the equation only because of `keep`, and so have no guarantee."""
        return list(self._model.kept)

    @property
    def equation(self) -> str:
        """The fitted equation in the factors' own units, with the digits that reproduce the fit."""
        return equation(self._model)

    @property
    def anova(self) -> pd.DataFrame:
        """Each term's sum of squares (or deviance), in order and adjusted for the others."""
        table = self._anova.copy()
        test = self.curvature
        if self._model.is_curved and test:  # that test has an error of its own
            table.loc[CURVATURE, ["F", "error_df", "pvalue"]] = (test.f, test.df, test.pvalue)
        return table

    @property
    def r_squared(self) -> float:
        """The share of the variation (or deviance) in the effects and any blocks."""
        return self._model.r_squared.plain

    @property
    def adjusted_r_squared(self) -> float:
        """R squared, adjusted for the degrees of freedom that the model takes."""
        return self._model.r_squared.adjusted

    @property
    def predicted_r_squared(self) -> float:
        """R squared with each run predicted by the others. It is NaN for counts."""
        return self._model.r_squared.predicted

    @cached_property
    def _stated(self) -> Surface:
        """The fit of the stated model, whatever was selected."""
        return stated_surface(self._model)

    @property
    def full_anova(self) -> pd.DataFrame:
        """The table of `anova` for the whole stated model, whether or not anything is active.

        If the runs cannot separate all its terms, it has the main effects and the equation's terms.
        """
        return anova_table(self._stated)

    @cached_property
    def level_means(self) -> pd.DataFrame:
        """The mean response at each level of the categorical factors.

        They are those in the equation, and all with three or more levels. `mean` is that of the
        runs. `fitted_mean` allows for blocks and the other factors in the stated model, and has 95%
        limits in `lower` and `upper`. Both are means of the transformed response, if it has been.
        """
        factors = self._model.model.factors
        places = {place for place in self._model.used_factors if not factors[place].scale}
        places.update(means.with_several_levels(self._model))
        return means.level_means(self._stated, sorted(places))

    @cached_property
    def comparisons(self) -> pd.DataFrame:
        """Tukey's comparison of each pair of levels, for factors with three or more categories.

        `difference` is the fitted mean at `level` less that at `versus`, on the scale of the fit.
        It is judged against the error of the factor's own stratum in the stated model. The 95%
        limits and the p-values allow for all pairs of that one factor.
        """
        return means.comparisons(self._stated, means.with_several_levels(self._model))

    def predict(
        self, frame: pd.DataFrame | pd.Series | Mapping[Hashable, Any], confidence: float = 0.95
    ) -> pd.DataFrame:
        """Predict the response at these settings, in its own units and an average block.

        Parameters
        ----------
        frame : DataFrame, Series or mapping
            Settings of the model's factors: a row for each prediction, or one set of them.
        confidence : float
            The coverage of the limits.

        Returns
        -------
        DataFrame
            `predicted`, with `lower` and `upper` for the mean and, but for counts, `run_lower` and
            `run_upper` for one new run.

        Examples
        --------
        >>> runs = pd.DataFrame({"t": [140, 160] * 4, "y": [40, 60, 41, 61, 39, 59, 40, 60]})
        >>> st.select_effects(runs, "y").predict({"t": [145, 150]})["predicted"].round().tolist()
        [45.0, 50.0]
        """
        if not isinstance(frame, pd.DataFrame):
            settings = dict(frame)
            has_several_rows = any(np.ndim(value) for value in settings.values())
            frame = pd.DataFrame(settings if has_several_rows else [settings])

        coded = self._model.coded(frame)
        is_outside = ~is_inside(self._model, coded)
        if is_outside.any():
            rows = examples(frame.index[is_outside])
            warn(f"The rows {rows} lie outside the region that was run.")
        if self._model.is_curved:
            warn("The response is curved, so only the corners and the centre can be predicted.")

        table = self._model.predict(coded, check_fraction("confidence", confidence))
        if not coded:  # with no active effect, one prediction serves every row
            table = table.iloc[np.zeros(len(frame), int)]
        return table.set_axis(frame.index)

    def optimum(self, goal: Literal["max", "min"] = "max") -> pd.Series:
        """Return the settings with the best fitted response, inside the region that was run.

        Parameters
        ----------
        goal : {"max", "min"}
            For the response in its own units.

        Returns
        -------
        Series
            By factor. Those that are not listed may be set as is convenient. If the settings are
            on the edge of the region, `attrs["edge"]` says so, and where to run next. If the
            surface is a saddle, `attrs["saddle"]` describes it. Otherwise each is "".

        Warns
        -----
        UserWarning
            With those texts, as the settings are then only the best within the region.

        See Also
        --------
        compromise : The best settings for several responses.

        Examples
        --------
        >>> runs = pd.DataFrame({"t": [140, 160] * 4, "y": [40, 60, 41, 61, 39, 59, 40, 60]})
        >>> st.select_effects(runs, "y").optimum("min").to_dict()
        {'t': 140}
        """
        check_choice("goal", goal, ("max", "min"))
        settings = self._best_settings(goal)

        point = point_at(self._model, settings)
        edge = next_runs.way_on_from_extreme(self._model, point, is_highest=goal == "max")
        saddle = next_runs.saddle(self._model, point)
        settings.attrs.update(edge=edge, saddle=saddle)
        if edge or saddle:
            # This is advice and no doubt about the guarantee, on which a program may stop.
            warnings.warn(f"{saddle} {edge}".strip(), UserWarning, stacklevel=2)
        return settings

    def _best_settings(self, goal: Literal["max", "min"]) -> pd.Series:
        """Return the settings of `optimum`, without its remarks."""
        if self._model.is_curved and self.curvature:
            raise ValueError(self.curvature.warning())
        if self._ends is None:
            raise ValueError("no effect is active, so no setting is better than another")

        wants_highest_fit = goal == "max"
        if self._model.runs.transform == "reciprocal":
            wants_highest_fit = not wants_highest_fit
        extreme = self._ends.highest if wants_highest_fit else self._ends.lowest
        return pd.Series(extreme.settings)

    def describe(self) -> str:
        """Return a paragraph for a paper's methods.

        Returns
        -------
        str
            The response, the error strata, how effects were selected, and which were.

        Examples
        --------
        >>> runs = pd.DataFrame({"t": [140, 160] * 4, "y": [40, 60, 41, 61, 39, 59, 40, 60]})
        >>> st.select_effects(runs, "y").describe()
        'The response y was analysed in 8 runs ... This gave 1 active effect: t.'
        """
        paragraph = prose.methods_paragraph(self, self._model.runs)
        if self.kept:
            paragraph += f" The equation also kept {', '.join(self.kept)}, not shown to be active."
        return paragraph

    def table(self, ranked: bool = False) -> pd.DataFrame:
        """Return the table of effects that the command writes.

        Parameters
        ----------
        ranked : bool
            Give it as the report shows it: the strongest first, and without empty columns.

        Returns
        -------
        DataFrame
            A row per effect, with its label in the column `effect`.

        Examples
        --------
        >>> runs = pd.DataFrame({"t": [140, 160] * 4, "y": [40, 60, 41, 61, 39, 59, 40, 60]})
        >>> st.select_effects(runs, "y").table(ranked=True)[["effect", "status"]].values.tolist()
        [['t', 'active']]
        """
        frame = self.to_frame()
        columns = [*_COLUMNS, *frame.filter(_MORE_COLUMNS)]
        table = frame.reindex(columns=columns).reset_index(names="effect")
        if not ranked:
            return table

        table = summary.strongest_first(table).dropna(axis=1, how="all")
        return table.assign(status=table["status"].replace(_STATUS_WORDS))

    def sections(self) -> Sections:
        """Return what the summary and the report show of this experiment.

        Returns
        -------
        Sections
            The active effects with their equation and best settings, the plots, the ANOVA and the
            checks.

        Examples
        --------
        >>> runs = pd.DataFrame({"t": [140, 160] * 4, "y": [40, 60, 41, 61, 39, 59, 40, 60]})
        >>> st.select_effects(runs, "y").sections().headline
        'y: 1 active effect among 1, with the FDR at 0.1'
        """
        best = {}
        if self._ends:
            best = {"Highest": self._best_settings("max"), "Lowest": self._best_settings("min")}

        def plots() -> dict[str, "Kind"]:
            from structtest.factorial.answer.plots import plot_kinds

            return plot_kinds(self, self._model, best.get("Highest"), self.unusual)

        headline = prose.headline(self, self._model.runs)
        return Sections(
            headline=headline,
            title=headline,
            findings=prose.findings(self, self._model, best),
            plots=LazyMapping(plots),
            tables=LazyMapping(lambda: {**self._model_tables, "checks": self.checks.reset_index()}),
            printed=LazyMapping(lambda: {"effects": self._brief_table(), **self._model_tables}),
        )

    @cached_property
    def _model_tables(self) -> dict[str, pd.DataFrame]:
        """The ANOVAs, the level means and their comparisons, under the headings that they get."""
        tables = {}
        if self._model.effects:
            tables["ANOVA"] = self.anova.reset_index()
        if self._stated.effects != self._model.effects:
            tables[_full_anova_heading(self._stated)] = self.full_anova.reset_index()

        level_means = self.level_means
        if np.allclose(level_means["mean"].astype(float), level_means["fitted_mean"].astype(float)):
            level_means = level_means.drop(columns="fitted_mean")  # the design is balanced

        factors = self._model.model.factors
        several = means.with_several_levels(self._model)
        shown = [place for place in several if len(factors[place].levels) <= _MOST_COMPARED]
        heading = "level means"
        if shown != several:
            heading += f" (pairs are shown only for factors with up to {_MOST_COMPARED} levels)"
        tables[heading] = level_means

        heading = f"Tukey's comparisons of {self._model.runs.fitted_name}"
        if len(factors) > 1:
            heading += ", averaged over the other factors"
        tables[heading] = means.comparisons(self._stated, shown)
        return tables

    def _brief_table(self) -> pd.DataFrame:
        """Return the tested effects, with the columns that a terminal has room for."""
        table = self.table(ranked=True).query("status != 'untested'")
        hidden = ["df", "F", "error_df"]
        if not table["aliases"].any():
            hidden.append("aliases")
        return table.drop(columns=hidden, errors="ignore")


def _full_anova_heading(stated: Surface) -> str:
    """Return the heading of the full ANOVA, which says where it is less than that."""
    heading = "ANOVA of the stated model"
    if stated.model.partial_aliasing:
        heading = "ANOVA with the main effects, as the runs cannot fit the whole stated model"
    if not stated.run_error.df:
        heading += " (no residual is left, so any F is against Lenth's error)"
    return heading
