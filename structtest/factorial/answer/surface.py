"""The model of the active effects: its fit, its ANOVA and its predictions."""

import contextlib
import functools
import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from structtest.factorial.design.matrix import ModelMatrix
from structtest.factorial.design.spans import (
    beyond,
    codes,
    indicators,
    is_constant,
    products,
    within,
)
from structtest.factorial.read.runs import TRANSFORMS, Runs
from structtest.factorial.select.routes import fit
from structtest.factorial.test.counts import UNBOUNDED, dispersion, fit_counts
from structures.arrays import Floats, Ints


def deviance(runs: Runs, parts: Iterable[Floats], cells: Ints | None = None) -> tuple[float, int]:
    """With its df, beside any cells' own means. For normal errors it is the sum of squares."""
    x, y, normal = np.hstack(list(parts)), runs.y, runs.request.family == "normal"
    if cells is not None and normal:
        x, y = within(x, cells), within(y, cells)
    elif cells is not None:
        x, cells = np.hstack([x, indicators(pd.Series(cells))]), None
    basis = beyond(x[:, :0], x)
    df = len(y) - basis.shape[1] - (0 if cells is None else cells.max() + 1)
    left = np.sum((y - basis @ (basis.T @ y)) ** 2) if normal else fit_counts(runs, basis).deviance
    return float(left), int(df)


@dataclass(frozen=True, eq=False)
class Surface:
    runs: Runs
    model: ModelMatrix
    effects: list[str]  # the active ones, with the parents that they need
    curved: bool  # whether the centre points have a level of their own

    @cached_property
    def parts(self) -> dict[str, Floats]:
        nuisance = dict(self.model.nuisance)
        bend = {"curvature": nuisance.pop("curvature", self.runs.y)}
        effects = {name: self.model.columns[name] for name in self.effects}
        return nuisance | effects | (bend if self.curved else {})

    @cached_property
    def x(self) -> Floats:
        return np.hstack(list(self.parts.values()))

    @cached_property
    def plots(self) -> list[Floats]:
        return [indicators(x) for _, x in self.runs.strata.items()]

    @cached_property
    def basis(self) -> Floats:
        """Of the model with every stratum's units."""
        return np.asarray(linalg.orth(np.hstack([self.x, *self.plots]), 1e-10))

    @cached_property
    def used(self) -> list[int]:
        """The factors in it."""
        return sorted({k for label in self.effects for k in self.model.term(label)})

    @cached_property
    def counts(self) -> Any:
        return None if self.runs.request.family == "normal" else fit_counts(self.runs, self.x)

    @cached_property
    def beta(self) -> Floats:
        beta = self.counts.params if self.counts else np.linalg.lstsq(self.x, self.runs.y)[0]
        return np.asarray(beta)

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
    def errors(self) -> list[tuple[float, int]]:
        """The squares and degrees of freedom of each stratum, and last of the runs."""
        left = [deviance(self.runs, [self.x, *self.plots[:k]]) for k in range(len(self.plots) + 1)]
        return [*((max(a - b, 0), m - n) for (a, m), (b, n) in itertools.pairwise(left)), left[-1]]

    @cached_property
    def _uncertainty(self) -> tuple[Floats, float, float]:
        """The coefficients' covariance, one run's variance, and their degrees of freedom."""
        *above, (squares, df) = self.errors
        if self.counts:
            scale = dispersion(self.counts)
            return scale * self.counts.normalized_cov_params, scale, df or np.inf
        solver, variance = np.linalg.pinv(self.x), (runs := squares / df if df else np.nan)
        covariance, added = variance * solver @ solver.T, dict[Any, float]()
        strata = zip(self.runs.strata, self.plots, above, strict=True)
        for name, members, (squares, own_df) in reversed([x for x in strata if x[2][1]]):
            # A stratum's mean square also holds those of the smaller units within it.
            inner = sum(x for k, x in added.items() if is_constant(members, self.runs.strata[k]))
            added[name] = max(squares / own_df - runs - inner, 0)
            extra = added[name] / members.sum(axis=0).mean()
            covariance += extra * (solver @ members) @ (solver @ members).T
            variance, df = variance + extra, min(df, own_df)
        return covariance, variance, df

    def rows(self, coded: dict[int, Floats]) -> Floats:
        """The model's columns at these settings, by factor, in an average block."""
        n = len(next(iter(coded.values()))) if coded else 1
        parts: dict[str, Floats] = {k: np.zeros((n, x.shape[1])) for k, x in self.parts.items()}
        parts["the mean"] += 1
        for label in self.effects:
            parts[label] = functools.reduce(products, (coded[k] for k in self.model.term(label)))
        if self.curved:  # right at the centre and at the corners, and a guess between them
            squares = [x**2 for k, x in coded.items() if self.model.factors[k].rows.shape == (3, 1)]
            parts["curvature"] += 1 - np.mean(squares, axis=0) if squares else 0
        return np.hstack(list(parts.values()))

    def predict(self, coded: dict[int, Floats], confidence: float) -> pd.DataFrame:
        """In the response's own units; for proportions, as a share."""
        x, (covariance, variance, df) = self.rows(coded), self._uncertainty
        mean, spread = x @ self.beta, np.sum(x @ covariance * x, axis=1).clip(0)
        spread[bool(self.counts) & (spread > UNBOUNDED**2)] = np.nan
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
            residuals = self.runs.y - basis @ (basis.T @ self.runs.y)
            predicted = 1 - np.sum((residuals / free) ** 2) / total
        return 1 - left / total, adjusted, float(predicted)

    @cached_property
    def pure_error(self) -> tuple[float, int]:
        """Between runs with the same settings, in the same block and whole plot."""
        blocks = [x for name, x in self.model.nuisance.items() if name != "curvature"]
        if (cells := codes(self.runs.factors)).max() + 1 == len(cells):
            return 0.0, 0
        return deviance(self.runs, [*blocks, *self.plots], cells)

    @cached_property
    def anova(self) -> pd.DataFrame:
        """Blocks are tested only where there is one error to test them against."""
        runs, parts, (*above, (squares, df)) = self.runs, self.parts, self.errors
        fixed = [x for x in parts if x == "the mean" or (above and x.startswith("blocks ("))]
        tests = pd.DataFrame(columns=["squares", "F", "error_df", "pvalue"], dtype=float)
        with contextlib.suppress(ValueError):  # no error is left
            tested = {name: x for name, x in parts.items() if name not in fixed}
            tests = fit(runs, np.hstack([parts[x] for x in fixed]), tested).table[tests.columns]
        tests, sizes = tests.reindex(list(parts)[1:]), [len(x.T) for x in parts.values()]
        if self.counts:
            left = [deviance(runs, [self.x[:, :k]])[0] for k in np.cumsum(sizes)]
        else:
            gains = np.cumsum(((runs.y - runs.y.mean()) @ np.linalg.qr(self.x)[0]) ** 2)
            left = list(len(runs.y) * np.var(runs.y) - gains[np.cumsum(sizes) - 1])
        terms = zip(tests.itertuples(), sizes[1:], -np.diff(left), strict=True)
        rows = {name: (k, gain, own, own / k, *test) for (name, own, *test), k, gain in terms}
        for name, (own, own_df) in zip(runs.strata, above, strict=True):
            rows["whole-plot error" if len(above) == 1 else f"error ({name})"] = _row(own_df, own)
        rows["residual"], (pure, pure_df) = _row(df, squares), self.pure_error
        if 0 < pure_df < df:
            scatter = max(pure / pure_df, 1.0 * bool(self.counts))
            rows["lack of fit"] = _row(df - pure_df, max(squares - pure, 0), scatter, pure_df)
            rows["pure error"] = _row(pure_df, pure)
        rows["total"] = (len(runs.y) - 1, left[0], *[np.nan] * 5)
        kind = "deviance" if self.counts else "sum_sq"
        names = ["df", kind, f"adjusted_{kind}", "mean_sq", "F", "error_df", "pvalue"]
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="source"), names)


def _row(
    df: int, squares: float, error: float = np.nan, error_df: float = np.nan
) -> tuple[float, ...]:
    mean = squares / df if df else np.nan
    ratio = mean / error if error > 0 else np.nan
    return df, squares, squares, mean, ratio, error_df, special.fdtrc(df, error_df, ratio)
