"""The answer in a biologist's words: how many rise and fall, and in which clades or terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.annotations import members_below
from structtest.core.labels import listed
from structtest.core.naming import apart, node_names, richness
from structtest.core.summary import Facts
from structtest.core.wording import counted
from structtest.genomics.model.ratios import ratios
from structtest.genomics.study import Study
from structures import DAG

NAMED, _NAMED_FEATURES = 6, 4  # of each direction
_RICH = 1.5  # the log likelihood ratio from which discoveries gather in a clade
_TELLING = 0.25  # a difference of prevalence that is part of the story


def noun(study: Study) -> tuple[str, str]:
    return ("taxon", "taxa") if study.taxonomy else ("feature", "features")


def change(study: Study, row: Mapping[Any, Any]) -> str:
    """Such as "up 3.1-fold": for counts the ratio of the mean amounts, and else the estimate."""
    way, size = row["direction"], row.get("log2_ratio", row.get("estimate", np.nan))
    if np.isnan(size):
        absent = row.get("absent_in", "a group")
        return f"{way}, absent in {absent}" if isinstance(absent, str) else str(way)
    told = f"by {abs(size):.2g}"
    if study.scaled.in_log2 and abs(size) < 100:
        digits = 2 if (fold := 2 ** abs(size)) < 1.15 else 1 if fold < 9.95 else 0
        told = f"{fold:,.{digits}f}-fold"
    told += " per unit" * (study.design.groups is None)
    if (size > 0) != (way == "up"):
        return f"{way} in most samples, but {told} {'higher' if size > 0 else 'lower'} on average"
    seen = {k[11:]: x for k, x in row.items() if str(k).startswith("prevalence_")}
    if len(seen) == 2 and np.ptp([*seen.values()]) >= _TELLING:
        told += f" (seen in {' and '.join(f'{x:.0%} of {k}' for k, x in reversed(seen.items()))})"
    return f"{way} {told}"


def tally(study: Study, table: pd.DataFrame) -> str:
    found, tested = table[table["status"] == "rejected"], (table["status"] != "untested").sum()
    told, tests = f"{len(found):,} differ", study.design.tests
    if "direction" in table:
        told = " and ".join(f"{(found['direction'] == x).sum():,} {x}" for x in ("up", "down"))
    asked = study.design.asked.told if tests <= 2 else f"{tests} contrasts"
    asked = asked[0].upper() + asked[1:] if asked.startswith(("an F", "the ")) else asked
    return f"{asked}: {told}, of {counted(tested, *noun(study) if tests == 1 else ['test'])}"


def titled(study: Study, finding: str) -> str:
    return f"{', '.join(map(str, listed(study.question.group)))} \N{EM DASH} {finding}"


def by_node(table: pd.DataFrame, graph: DAG) -> pd.DataFrame:
    """The features' rows, in the order of this graph's nodes."""
    table = table if table.index.isin(graph.labels).any() else table.rename(index=str)
    return table.reindex(graph.labels).fillna({"status": "untested"})


def gatherings(study: Study, table: pd.DataFrame, graph: DAG) -> pd.DataFrame:
    """The clades in which discoveries of one direction stand out most from the rest."""
    table = by_node(table.iloc[study.rows].assign(place=range(len(study.rows))), graph)
    own, topology = np.asarray(table["status"] != "untested"), graph.topology
    places = table["place"][own].astype(int)
    members = members_below(topology, np.flatnonzero(own), places, len(study.rows))
    tested, found = np.diff(members.indptr), table["direction"].where(table["status"] == "rejected")
    counts = {x: topology.sum_below(np.asarray(found == x)).astype(int) for x in ("up", "down")}
    estimates = members @ np.nan_to_num(study.tests.estimate[:, 0]) / tested.clip(1)
    whole, parts = pd.DataFrame({"name": node_names(graph), "estimate": estimates}), []
    for way, hits in counts.items():
        overall, agrees = np.sum(found == way) / own.sum(), (estimates > 0) == (way == "up")
        merit = richness(1.0 * hits, 1.0 * tested, overall) + 1e-9 * topology.depth
        chosen = apart(topology, (hits > 1) & (merit > _RICH) & agrees, merit)
        rows = whole.assign(direction=way, discovered=hits, size=tested, **counts)[chosen]
        parts.append(rows.iloc[np.argsort(-merit[chosen], kind="stable")])
    clades = pd.concat(parts)
    if study.amounts is not None:
        sums = members[clades.index] @ study.amounts
        clades.insert(1, "log2_ratio", ratios(sums, study.design)[0, :, 0])
    return clades.reset_index(drop=True)


def about_sets(study: Study, sets: pd.DataFrame) -> Facts:
    """Such as "Enterobacteriaceae: up 3.1-fold, 14 of 17 taxa up and 1 down"."""
    said = []
    for way, own in sets.groupby("direction", sort=False) if len(sets) else ():
        told, other = [], "down" if way == "up" else "up"
        for row in own.head(NAMED).to_dict("records"):
            name = row["name"] + (f" [{row['contrast']}]" if "contrast" in row else "")
            share = f"{row['discovered']:.0f} of {counted(row['size'], *noun(study))}"
            if way in ("up", "down"):
                against = f" {way} and {row[other]:.0f} {other}" * bool(row[other])
                share = f"{change(study, row)}, {share}{against}"
            told.append(f"{name}: {share}")
        said.append((str(way or "differing").capitalize(), _some(told, len(own), "; ")))
    return said


def about_absences(study: Study, table: pd.DataFrame) -> Facts:
    """Among counts there are many by chance, and a discovery's own line tells of it."""
    if "absent_in" not in table or study.amounts is not None:
        return []
    gone, said = table[table["absent_in"].notna() & ~table.index.duplicated()], []
    gone = gone if gone["absent_in"].nunique() <= NAMED else gone.assign(absent_in="some groups")
    for groups, own in gone.groupby("absent_in", sort=False):
        found = np.sum(own["status"] == "rejected")
        told = f"{counted(len(own), *noun(study))} with no value in {groups}, {found:,} of them"
        names = _some(own["shown"][: 25 if found else NAMED], len(own))
        said.append(("Absent", f"{told} beyond chance: {names}"))
    return said


def about_features(study: Study, table: pd.DataFrame) -> Facts:
    """`table` has the strongest first."""
    found, said = table[table["status"] == "rejected"], Facts()
    if "direction" not in table:
        return [("Discoveries", _some(found["shown"][:NAMED], len(found)))]
    for name in study.design.asked.contrasts if study.design.tests > 1 else ():
        ways = found[found["contrast"] == name].groupby("direction")["shown"]
        told = [f"{len(x):,} {way} ({_some(x[:NAMED], len(x))})" for way, x in ways]
        said.append((name, "; ".join(told[::-1]) or "none"))
    for way, own in reversed(list(found.groupby("direction"))) if study.design.tests == 1 else ():
        first = own.head(_NAMED_FEATURES).to_dict("records")
        told = [f"{x['shown']} {change(study, x)}" for x in first]
        said.append((f"Most clearly {way}", _some(told, len(own), "; ")))
    if against := found.get("share_opposes", pd.Series()).sum():
        caution = (
            f"For {against:,} of {len(found):,}, the share of the reads moves the other way "
            "(share_opposes). They are up or down only against what is taken to stay put."
        )
        said.append(("Relative", caution))
    return said


def _some(names: Any, count: int, mark: str = ", ") -> str:
    more = f"{mark.strip(', ')} and {count - len(names):,} more"
    return mark.join(names) + more * (count > len(names))
