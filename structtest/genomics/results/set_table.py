"""The columns of `compare_sets`'s table."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from structtest.baselines.permutation import lower_bounds
from structtest.core.naming import node_names
from structtest.genomics.model.ratios import RATIO_COLUMNS, ratios, with_quotable_ratios
from structtest.genomics.selection.competitive import Competition, short_list
from structtest.genomics.selection.sets import SelectedSets, TestedSets
from structtest.genomics.study import Study
from structures.arrays import Bools, Floats

_N_LEADING = 5  # members that are named
_ONE_WAY = 0.8  # the share of the evidence that gives a set a direction
_BOUND_LEVEL = 0.1  # the column `at_least` holds with confidence 0.9


def set_columns(
    study: Study, sets: TestedSets, competition: Competition, is_discovery: Bools
) -> pd.DataFrame:
    """Return what can be said of the sets before any is selected, with a row for each test.

    `is_discovery` marks the discoveries among the features' tests, which each row counts.
    """
    members = sets.members
    table = pd.DataFrame(
        {
            "size": np.diff(members.indptr),
            "direction": "",  # an F test has none
            "discovered": members @ is_discovery.astype(int),
        }
    )
    if not study.design.asked.joint:
        gaps = competition.gap if sets.test == "competitive" else None
        table = _with_directions(table, study, members, is_discovery, gaps)

    table["at_least"] = lower_bounds(members, study.permuted_z(_BOUND_LEVEL).z, _BOUND_LEVEL)
    table["leading"] = _leading_members(study, members)

    if sets.family.are_clades and study.amounts is not None and not study.design.asked.joint:
        summed_reads = sets.features @ study.amounts
        for name, column in zip(RATIO_COLUMNS, ratios(summed_reads, study.design), strict=True):
            table[name] = column.ravel()

    table["competitive"] = competition.z if study.signed else competition.one_sided_z
    return table


def _with_directions(
    table: pd.DataFrame,
    study: Study,
    members: sparse.csr_array,
    is_discovery: Bools,
    gaps: Floats | None,
) -> pd.DataFrame:
    """Add each set's direction and mean estimate, and count its discoveries by direction.

    `gaps` give the directions, where those are relative to the other features.
    """
    z = np.nan_to_num(study.tests.z.ravel())
    estimates = study.tests.estimate.ravel()
    n_estimates = (members @ (~np.isnan(estimates)).astype(float)).clip(1)
    means = members @ np.nan_to_num(estimates) / n_estimates

    if study.signed and gaps is not None and gaps.any():
        is_up = gaps > 0
        is_down = gaps <= 0
    else:
        # If the clearest members go one way and the mean goes the other, the set is mixed.
        share_up = (members @ np.maximum(z, 0) ** 2) / (members @ z**2 + 1e-9)
        is_up = (share_up >= _ONE_WAY) & (means >= 0)
        is_down = (share_up <= 1 - _ONE_WAY) & (means <= 0)

    n_up = members @ (is_discovery & (z > 0)).astype(float)
    n_down = members @ (is_discovery & (z < 0)).astype(float)
    return table.assign(
        direction=np.select([is_up, is_down], ["up", "down"], "mixed"),
        discovered=np.select([is_up, is_down], [n_up, n_down], table["discovered"]),
        estimate=means,
        up=n_up,
        down=n_down,
    )


def _leading_members(study: Study, members: sparse.csr_array) -> list[str]:
    """Return the names of each set's strongest members, as one text for each set."""
    z = np.nan_to_num(study.tests.z.ravel())
    order = np.argsort(-np.abs(z), kind="stable")
    names = study.names[study.rows].repeat(study.design.tests)[order]

    # With the columns in that order, each row's first entries are its strongest members.
    ranked = members[:, order].sorted_indices()
    return [
        ", ".join(names[ranked.indices[start:stop][:_N_LEADING]])
        for start, stop in itertools.pairwise(ranked.indptr)
    ]


def columns_by_node(
    study: Study,
    sets: TestedSets,
    selected: SelectedSets,
    competition: Competition,
    table: pd.DataFrame,
) -> dict[str, Any]:
    """Add what depends on the verdicts to `set_columns`, and spread it over the graph's nodes."""
    per_set = study.design.tests
    taxonomy = sets.family.taxonomy
    verdicts = selected.result.nodes()
    is_found = np.asarray(verdicts["status"] == "rejected")

    # Of a taxonomy, the named taxa come first on the short list.
    is_named = np.ones(len(sets.labels), bool)
    if taxonomy:
        is_named = taxonomy.named[sets.is_tested].repeat(per_set)
    is_found_set = is_found[sets.is_tested.repeat(per_set)]
    is_peak = short_list(sets.members, is_found_set, competition, is_named)

    table = table.assign(z=selected.z, peak=is_peak)
    table = table.set_axis(sets.labels).reindex(sets.graph.labels)
    if "log2_ratio" in table:
        table = table.assign(
            status=verdicts["status"].to_numpy(), pvalue=verdicts["pvalue"].to_numpy()
        )
        table = with_quotable_ratios(table, study.design).drop(columns=["status", "pvalue"])

    columns: dict[str, Any] = {"name": node_names(sets.family.graph).repeat(per_set)}
    columns.update({name: table[name].values for name in table})
    columns["peak"] = table["peak"].eq(True).values  # False, and not NaN, for an untested node
    columns["outermost"] = sets.graph.topology.outermost(is_found)
    if taxonomy is not None:
        columns["rank"] = taxonomy.ranks.repeat(per_set)
    return columns
