"""The columns of `compare`'s table."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from structtest.genomics.design.units import Design
from structtest.genomics.model.absence import absent_groups
from structtest.genomics.model.linear import totals
from structtest.genomics.model.ratios import RATIO_COLUMNS, ratios
from structtest.genomics.study import REASON, Study
from structures.arrays import Floats

_MOST_GROUPS = 40  # with a column each


def feature_columns(study: Study) -> pd.DataFrame:
    """A row for each test of each of the user's features."""
    tests, design, repeats = study.tests, study.design, study.design.tests
    by_test: dict[str, Any] = {"estimate": tests.estimate, "std_error": tests.error}
    each = {}
    if study.amounts is not None:
        sizes = ratios(study.amounts, design)
        by_test |= zip(RATIO_COLUMNS, sizes, strict=True)
    if design.asked.joint:  # the largest difference stands for them all
        reference = f" - {design.groups.names[0]}" if design.groups else ""
        pairs = zip(design.asked.contrasts, tests.estimate.T, strict=True)
        each = {f"estimate_{x.removesuffix(reference)}": own for x, own in pairs}
        largest = np.nan_to_num(np.abs(tests.estimate)).argmax(axis=1)[:, None]
        by_test = {k: np.take_along_axis(x, largest, axis=1) for k, x in by_test.items()}
    else:
        signs = np.where(np.isnan(estimate := tests.estimate), tests.z, estimate)
        reach = special.stdtrit(tests.df, 0.975) * tests.error
        ways: Any = np.array([None, "up", "down"])[(signs > 0) + 2 * (signs < 0)]
        limits = {"lower": estimate - reach, "upper": estimate + reach}
        by_test = {"direction": ways, **by_test, **limits}
        if study.amounts is not None:
            shares = np.nan_to_num(_means(study.shares, design.units))
            shift = shares @ design.tested @ design.contrasts.T
            by_test["share_opposes"] = shift * signs < 0
    by_test |= {"statistic": tests.statistic, "df": tests.df + 0 * tests.statistic}
    by_feature = {"mean": np.nanmean(study.values, axis=1), **each, **_by_group(study)}
    columns = {k: x.ravel() for k, x in by_test.items()}
    columns |= {k: x.repeat(repeats) for k, x in by_feature.items()}
    table = pd.DataFrame(columns, study.places).reindex(range(repeats * len(study.labels)))
    reason = study.about[REASON].to_numpy(object).repeat(repeats)
    reason[study.places[np.isnan(tests.p.ravel())]] = "too few values"
    if study.taxonomy is not None:
        lineages = study.taxonomy.columns(study.labels)
        table = table.assign(**{x: lineages[x].to_numpy().repeat(repeats) for x in lineages})
    table["reason"] = [x or None for x in reason]
    return table.dropna(axis=1, how="all").set_axis(study.test_labels(study.labels))


def _means(values: Floats, codes: Any) -> Floats:
    seen = totals(1.0 * ~np.isnan(values), codes)
    return totals(np.nan_to_num(values), codes) / np.where(seen, seen, np.nan)


def group_means(name: str, values: Floats, design: Design) -> dict[str, Floats]:
    """A column for each group. `values` are by sample or by unit, and each unit counts once."""
    if (groups := design.groups) is None or len(groups.names) > _MOST_GROUPS:
        return {}
    values = values if len(values.T) == len(groups.codes) else _means(values, design.units)
    means = _means(values, groups.codes).T
    return {f"{name}_{x}": own for x, own in zip(groups.names, means, strict=True)}


def _by_group(study: Study) -> dict[str, Any]:
    design, counts = study.design, study.amounts is not None
    present = 1.0 * (study.raw > 0 if counts else ~np.isnan(study.scaled.values))
    columns: dict[str, Any] = group_means("mean", study.values, design)
    columns |= group_means("share", study.shares, design) if counts else {}
    columns |= group_means("prevalence", present, design) if counts or not present.all() else {}
    absent = absent_groups(np.where(totals(present, design.units), 1, np.nan), design)
    names = np.array(design.groups.names if design.groups else [])
    places = np.full(len(absent), None)
    places[absent.any(axis=1)] = [", ".join(names[x]) for x in absent[absent.any(axis=1)]]
    return columns | {"absent_in": places}
