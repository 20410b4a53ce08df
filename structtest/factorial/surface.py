"""The model of the active effects: its fit, its ANOVA and its predictions."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from structtest.factorial.counts import dispersion, fit_counts
from structtest.factorial.designs import ModelMatrix, products
from structtest.factorial.fitting import is_whole
from structtest.factorial.runs import TRANSFORMS, Runs
from structures.arrays import Floats


def deviance(runs: Runs, parts: Iterable[Floats], y: Floats | None = None) -> tuple[float, int]:
    """With its degrees of freedom. For normal errors it is the residual sum of squares."""
    basis = linalg.orth(np.hstack(list(parts)), 1e-10)
    df = len(basis) - basis.shape[1]
    if runs.request.family != "normal":
        return float(fit_counts(runs, basis).deviance), df
    y = runs.y if y is None else y
    return float(np.sum((y - basis @ (basis.T @ y)) ** 2)), df


def indicators(frame: pd.DataFrame | pd.Series) -> Floats:
    """A column for each distinct row."""
    codes = pd.factorize(pd.MultiIndex.from_frame(pd.DataFrame(frame).astype(object)))[0]
    return np.asarray(np.eye(codes.max() + 1)[codes])


@dataclass(frozen=True, eq=False)
class Surface:
    runs: Runs
    model: ModelMatrix
    effects: list[str]  # the active ones, with the parents that they need
    curved: bool  # whether the centre points have a level of their own

    @cached_property
    def parts(self) -> dict[str, Floats]:
        """Blocks are centred, so that the intercept is their mean."""
        (_, mean), *others = self.model.nuisance.items()
        blocks = {name: x - x.mean(axis=0) for name, x in others if name != "curvature"}
        effects = {name: self.model.columns[name] for name in self.effects}
        bend = {"curvature": self.model.nuisance["curvature"]} if self.curved else {}
        return {"the mean": mean, **blocks, **effects, **bend}

    @cached_property
    def x(self) -> Floats:
        return np.hstack(list(self.parts.values()))

    @cached_property
    def plots(self) -> list[Floats]:
        return [] if self.runs.plots is None else [indicators(self.runs.plots)]

    @cached_property
    def used(self) -> list[int]:
        """The factors in it."""
        return sorted({k for label in self.effects for k in self.model.term(label)})

    @cached_property
    def counts(self) -> Any:
        return None if self.runs.request.family == "normal" else fit_counts(self.runs, self.x)

    @cached_property
    def beta(self) -> Floats:
        return np.asarray(
            self.counts.params if self.counts else np.linalg.lstsq(self.x, self.runs.y)[0]
        )

    @cached_property
    def coefficients(self) -> dict[str, Floats]:
        ends = np.cumsum([x.shape[1] for x in self.parts.values()])
        return dict(zip(self.parts, np.split(self.beta, ends[:-1]), strict=True))

    @cached_property
    def fitted(self) -> Floats:
        if not self.counts:
            return self.x @ self.beta
        return np.asarray(self.counts.mu * (1 if self.runs.trials is None else self.runs.trials))

    @cached_property
    def _errors(self) -> tuple[tuple[float, int], tuple[float, int]]:
        """The squares and degrees of freedom within any whole plots, and between them."""
        whole, within = deviance(self.runs, [self.x]), deviance(self.runs, [self.x, *self.plots])
        return within, (max(whole[0] - within[0], 0), whole[1] - within[1])

    @cached_property
    def _uncertainty(self) -> tuple[Floats, float, float]:
        """The coefficients' covariance, one run's variance, and their degrees of freedom."""
        (within, df), (between, plot_df) = self._errors
        if self.counts:
            scale = dispersion(self.counts)
            return scale * self.counts.normalized_cov_params, scale, df or np.inf
        solver, variance = np.linalg.pinv(self.x), within / df if df else np.nan
        covariance = variance * solver @ solver.T
        for members in self.plots if plot_df else ():
            extra = max(between / plot_df - variance, 0) / members.sum(axis=0).mean()
            covariance += extra * (solver @ members) @ (solver @ members).T
            variance, df = variance + extra, min(df, plot_df)
        return covariance, variance, df

    def rows(self, coded: dict[int, Floats]) -> Floats:
        """The model's columns at these settings, by factor, in an average block."""
        n = len(next(iter(coded.values()))) if coded else 1
        parts: dict[str, Floats] = {k: np.zeros((n, x.shape[1])) for k, x in self.parts.items()}
        parts["the mean"] += 1
        for label in self.effects:
            parts[label] = functools.reduce(products, (coded[k] for k in self.model.term(label)))
        if self.curved:  # right at the centre and at the corners, and a guess between them
            squares = [
                x**2
                for k, x in coded.items()
                if len(self.model.factors[k].levels) == 3 and x.shape[1] == 1
            ]
            parts["curvature"] += 1 - np.mean(squares, axis=0) if squares else 0
        return np.hstack(list(parts.values()))

    def predict(self, coded: dict[int, Floats], confidence: float) -> pd.DataFrame:
        """In the response's own units; for proportions, as a share."""
        x, (covariance, variance, df) = self.rows(coded), self._uncertainty
        mean, spread = x @ self.beta, np.einsum("ij,jk,ik->i", x, covariance, x)
        reach = special.stdtrit(df, (1 + confidence) / 2)
        table = {"predicted": self.natural(mean)}
        widths = {"": spread} if self.counts else {"": spread, "run_": spread + variance}
        for prefix, own in widths.items():
            ends = [self.natural(mean + side * reach * np.sqrt(own)) for side in (-1, 1)]
            table[f"{prefix}lower"], table[f"{prefix}upper"] = np.sort(ends, axis=0)
        return pd.DataFrame(table)

    def natural(self, values: Floats) -> Floats:
        if self.counts:
            return np.asarray(self.counts.family.link.inverse(values))
        if (transform := self.runs.request.transform) is None:
            return values
        power = TRANSFORMS[transform][1]
        with np.errstate(divide="ignore"):
            return np.exp(values) if not power else values.clip(0) ** (1 / power)

    @cached_property
    def fit_quality(self) -> tuple[float, float, float]:
        """R squared: plain, adjusted and predicted. Curvature is no effect, so it is left out."""
        x = self.x[:, :-1] if self.curved else self.x
        (left, df), (total, total_df) = deviance(self.runs, [x]), deviance(self.runs, [x[:, :1]])
        adjusted, predicted = 1 - left / df / (total / total_df) if df else np.nan, np.nan
        basis = linalg.orth(x)
        if not self.counts and (free := 1 - np.sum(basis**2, axis=1)).min() > 1e-8:
            predicted = (
                1 - np.sum(((self.runs.y - basis @ (basis.T @ self.runs.y)) / free) ** 2) / total
            )
        return 1 - left / total, adjusted, float(predicted)

    @cached_property
    def pure_error(self) -> tuple[float, int]:
        """Between runs with the same settings, in the same block and whole plot."""
        blocks = [x for name, x in self.model.nuisance.items() if name != "curvature"]
        cells = indicators(self.runs.factors)
        if cells.shape[1] == len(cells):
            return 0.0, 0
        return deviance(self.runs, [cells, *blocks, *self.plots])

    @cached_property
    def anova(self) -> pd.DataFrame:
        (within, df), (between, plot_df) = self._errors
        runs, parts, rows = self.runs, self.parts, {}
        scale = dispersion(self.counts) if self.counts else within / df if df else np.nan
        before = total = deviance(runs, [parts["the mean"]])
        for k, name in enumerate(list(parts)[1:], 2):
            after = deviance(runs, list(parts.values())[:k])
            whole = runs.plots is not None and is_whole(parts[name], runs.plots)
            plots, error = (
                ([], (between / plot_df if plot_df else np.nan, plot_df))
                if whole
                else (self.plots, (scale, df))
            )
            without = deviance(runs, [*(x for other, x in parts.items() if other != name), *plots])
            adjusted = max(without[0] - within - between * whole, 0)
            rows[name] = _row(before[1] - after[1], before[0] - after[0], adjusted, *error)
            before = after
        if plot_df:
            rows["whole-plot error"] = _row(plot_df, between, between)
        rows["residual"] = _row(df, within, within)
        pure, pure_df = self.pure_error
        if 0 < pure_df < df:
            lack, scatter = max(within - pure, 0), max(pure / pure_df, 1.0 * bool(self.counts))
            rows["lack of fit"] = _row(df - pure_df, lack, lack, scatter, pure_df)
            rows["pure error"] = _row(pure_df, pure, pure)
        rows["total"] = (total[1], total[0], *[np.nan] * 4)
        kind = "deviance" if self.counts else "sum_sq"
        names = ["df", kind, f"adjusted_{kind}", "mean_sq", "F", "pvalue"]
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="source"), names)


def _row(
    df: int, sequential: float, adjusted: float, error: float = np.nan, error_df: int = 0
) -> tuple[float, ...]:
    mean = adjusted / df if df else np.nan
    ratio = mean / error if error > 0 else np.nan
    return df, sequential, adjusted, mean, ratio, special.fdtrc(df, error_df, ratio)
