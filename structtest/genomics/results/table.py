"""The columns of the tables of `compare` and `compare_usage`."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from structtest.genomics.design.units import Design
from structtest.genomics.model.absence import absent_groups
from structtest.genomics.model.linear import totals
from structtest.genomics.model.ratios import RATIO_COLUMNS, ratios
from structtest.genomics.model.units import by_unit
from structtest.genomics.study import REASON, Study
from structures.arrays import Floats, Ints

_MOST_GROUPS = 40  # with a column each

Columns = dict[str, NDArray[Any]]  # of numbers, words or booleans, by name


def feature_columns(study: Study) -> pd.DataFrame:
    """Return a table with a row for each test of each of the user's features.

    A column that would be empty is left out.
    """
    per_feature = study.design.tests
    columns = {name: column.ravel() for name, column in _by_test(study).items()}
    for name, column in _by_feature(study).items():
        columns[name] = column.repeat(per_feature)
    table = pd.DataFrame(columns, study.places).reindex(range(per_feature * len(study.labels)))

    if study.taxonomy is not None:
        for rank, taxa in study.taxonomy.columns(study.labels).items():
            table[rank] = taxa.to_numpy().repeat(per_feature)

    reasons = study.about[REASON].to_numpy(object).repeat(per_feature)
    reasons[study.places[np.isnan(study.tests.p.ravel())]] = "too few values"
    table["reason"] = [reason or None for reason in reasons]

    return table.dropna(axis=1, how="all").set_axis(study.test_labels(study.labels))


def _by_test(study: Study) -> Columns:
    """Return the columns that belong to a test, each of shape (features, tests)."""
    tests = study.tests
    sizes: Columns = {"estimate": tests.estimate, "std_error": tests.error}
    if study.amounts is not None:
        sizes.update(zip(RATIO_COLUMNS, ratios(study.amounts, study.design), strict=True))

    if study.design.asked.joint:  # the largest difference stands for them all
        largest = np.nan_to_num(np.abs(tests.estimate)).argmax(axis=1)[:, None]
        columns = {name: np.take_along_axis(size, largest, axis=1) for name, size in sizes.items()}
    else:
        columns = _with_directions(study, sizes)

    columns["statistic"] = tests.statistic
    columns["df"] = np.where(np.isfinite(tests.statistic), tests.df, np.nan)
    return columns


def _with_directions(study: Study, sizes: Columns) -> Columns:
    """Return the sizes of t tests, with their directions and 95% limits."""
    tests = study.tests
    design = study.design

    # A feature that is absent from a group has no estimate, but its z has a sign.
    signs = np.where(np.isnan(tests.estimate), tests.z, tests.estimate)
    directions = np.full(signs.shape, None)
    directions[signs > 0] = "up"
    directions[signs < 0] = "down"

    margin = special.stdtrit(tests.df, 0.975) * tests.error
    columns = {
        "direction": directions,
        **sizes,
        "lower": tests.estimate - margin,
        "upper": tests.estimate + margin,
    }

    if study.amounts is not None:
        shares = np.nan_to_num(_means(study.shares, design.units))
        change_of_share = shares @ design.tested @ design.contrasts.T
        columns["share_opposes"] = change_of_share * signs < 0
    return columns


def _by_feature(study: Study) -> Columns:
    """Return the columns that a feature's tests share, each of shape (features,)."""
    design = study.design
    columns: Columns = {"mean": np.nanmean(study.values, axis=1)}

    if design.asked.joint:
        against_reference = f" - {design.groups.names[0]}" if design.groups else ""
        for contrast, estimates in zip(design.asked.contrasts, study.tests.estimate.T, strict=True):
            columns[f"estimate_{contrast.removesuffix(against_reference)}"] = estimates

    are_counts = study.amounts is not None
    is_present = study.raw > 0 if are_counts else ~np.isnan(study.scaled.values)
    presence = is_present.astype(float)

    columns.update(group_means("mean", study.values, design))
    if are_counts:
        columns.update(group_means("share", study.shares, design))
    if are_counts or not is_present.all():
        columns.update(group_means("prevalence", presence, design))
    columns["absent_in"] = _absent_in(presence, design)
    return columns


def _absent_in(presence: Floats, design: Design) -> NDArray[np.object_]:
    """Return the names of the groups that lack each feature, or None. `presence` is by sample."""
    seen_in_unit = np.where(totals(presence, design.units), 1, np.nan)
    is_absent = absent_groups(seen_in_unit, design)
    group_names = np.array(design.groups.names if design.groups else [])

    names = np.full(len(is_absent), None)
    has_absence = is_absent.any(axis=1)
    names[has_absence] = [", ".join(group_names[row]) for row in is_absent[has_absence]]
    return names


def transcript_columns(study: Study, genes: pd.Series, shares: Floats) -> pd.DataFrame:
    """Return a table with a row for each test of each of the user's transcripts.

    `genes` has the gene of each of those, and `shares` is by the study's transcripts and samples.
    """
    design = study.design
    change = by_unit(shares, design).fit(design.tested).coefficients @ design.contrasts.T
    if design.asked.joint:  # the largest difference stands for them all
        largest = np.abs(change).argmax(axis=1)[:, None]
        change = np.take_along_axis(change, largest, axis=1)

    means = group_means("share", shares, design)
    columns = {name: mean.repeat(design.tests) for name, mean in means.items()}
    columns["change"] = np.where(np.isnan(study.tests.p), np.nan, change).ravel()

    of_tests = feature_columns(study).filter(["direction", "statistic", "df", "reason"])
    of_shares = pd.DataFrame(columns, study.places).reindex(range(len(of_tests)))
    table = pd.concat([of_shares.set_axis(of_tests.index), of_tests], axis=1)
    return table.assign(gene=genes.to_numpy().repeat(design.tests))


def group_means(prefix: str, values: Floats, design: Design) -> dict[str, Floats]:
    """Return a column of means for each group, in which each unit counts once.

    `values` are by feature, and by sample or by unit. A slope or too many groups give no column.
    """
    groups = design.groups
    if groups is None or len(groups.names) > _MOST_GROUPS:
        return {}

    is_by_unit = values.shape[1] == len(groups.codes)
    if not is_by_unit:
        values = _means(values, design.units)
    means = _means(values, groups.codes).T
    return {f"{prefix}_{group}": mean for group, mean in zip(groups.names, means, strict=True)}


def _means(values: Floats, codes: Ints) -> Floats:
    """Return each row's means over the columns with each code, leaving out what is missing."""
    n_seen = totals((~np.isnan(values)).astype(float), codes)
    return totals(np.nan_to_num(values), codes) / np.where(n_seen, n_seen, np.nan)
