"""The answer in a biologist's words: how many rise and fall, and in which clades or terms."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.annotations import members_below
from structtest.core.guarantee import Guarantee
from structtest.core.labels import listed
from structtest.core.naming import apart, node_names, richness
from structtest.core.summary import Facts, meaning
from structtest.core.wording import counted
from structtest.genomics.model.ratios import (
    RATIO_COLUMNS,
    ROUGH,
    ratios,
    slope_range,
    with_quotable_ratios,
)
from structtest.genomics.study import Study
from structures import DAG
from structures.taxonomy import Taxonomy

NAMED, _NAMED_FEATURES = 6, 4  # of each direction
_RICH = 1.5  # the log likelihood ratio from which discoveries gather in a clade
_TELLING = 0.25  # a difference of prevalence that is part of the story
_LARGEST_FOLD = 100  # in log2; beyond it the values were hardly logarithms

# Cell types and genes have classes and families too, so those ranks show nothing.
_RANKS_OF_ORGANISMS = {"domain", "kingdom", "phylum", "order", "genus", "species"}
_LINEAGE_OF_ORGANISMS = re.compile(
    r"\b[dkpcofgs]__|\bD_\d+__"
    r"|(?i:\b(bacteria|archaea|eukaryota|fungi|viruses|metazoa|animalia|plantae)\b)"
    r"|[a-z](aceae|mycota|bacteria|bacteriota|micutes)\b"
)


def noun(study: Study) -> tuple[str, str]:
    """Return what to call one feature, and several."""
    if study.taxonomy and _is_of_organisms(study.taxonomy):
        return "taxon", "taxa"
    return "feature", "features"


def _is_of_organisms(taxonomy: Taxonomy) -> bool:
    """Return whether the ranks or names are those of organisms, and not, say, of cell types."""
    tree = taxonomy.tree
    if _RANKS_OF_ORGANISMS & {rank.lower() for rank in tree.ranks}:
        return True
    return any(_LINEAGE_OF_ORGANISMS.search(str(label)) for label in tree.labels)


def over_range(study: Study) -> str:
    """Return words such as "over the range of day" for a slope, and none for groups."""
    if slope_range(study.design) is None:
        return ""

    # In an interaction's name the groups come first, as in "(drug - placebo):day".
    contrast = next(iter(study.design.asked.contrasts))
    number = re.sub(r"^\(.* - .*\):", "", contrast)
    return f"over the range of {number}"


def change(study: Study, row: Mapping[Any, Any]) -> str:
    """Return a row's direction and size, such as "up 3.1-fold", or why it has no size.

    For counts the size is the ratio of the mean amounts, and otherwise the estimate.
    """
    way = row["direction"]
    note = row.get("ratio_note")
    has_note = isinstance(note, str)
    size = row.get("log2_ratio", np.nan if has_note else row.get("estimate", np.nan))

    if np.isnan(size):
        # With several contrasts, the empty group may be no part of this row's.
        absent = row.get("absent_in")
        if isinstance(absent, str) and (not has_note or absent in str(note)):
            return f"{way}, absent in {absent}"
        return _with_remarks(way, [str(note) if has_note else "", _prevalences(row)])

    if size * (1 if way == "up" else -1) < 0:  # a competitive test's direction is relative
        return f"{way} only against the other {noun(study)[1]}"

    roughness = "its limits include no change" if note == ROUGH else ""
    return _with_remarks(f"{way} {_size_in_words(study, size)}", [roughness, _prevalences(row)])


def _size_in_words(study: Study, size: float) -> str:
    """Return a fold or a difference. A slope's is over its number's range, whatever the unit."""
    size = abs(size) * (slope_range(study.design) or 1)
    words = f"by {size:.2g}"
    if study.scaled.in_log2 and size < _LARGEST_FOLD:
        fold = 2**size
        digits = 3 if fold < 1.005 else 2 if fold < 1.15 else 1 if fold < 9.95 else 0
        words = f"{fold:,.{digits}f}-fold"
    return f"{words} {over_range(study)}".strip()


def _prevalences(row: Mapping[Any, Any]) -> str:
    """Return how often each of two groups has the feature, if they differ much in that."""
    prefix = "prevalence_"
    seen = {k.removeprefix(prefix): x for k, x in row.items() if str(k).startswith(prefix)}
    if len(seen) != 2 or not np.ptp([*seen.values()]) >= _TELLING:
        return ""
    shares = [f"{share:.0%} of {group}" for group, share in reversed(seen.items())]
    return f"seen in {' and '.join(shares)}"


def _with_remarks(text: str, remarks: list[str]) -> str:
    remark = ", ".join(filter(None, remarks))
    return f"{text} ({remark})" if remark else text


def meaning_for(claim: Guarantee, count: int, names: tuple[str, str]) -> str:
    """Return what the error rate means, naming the discoveries that it covers."""
    return meaning(claim).replace("these", f"the {counted(count, *names)} found")


def meaning_for_sets(claim: Guarantee, found: int, short_list: pd.DataFrame) -> str:
    """Return what the sets' error rate means, and which of them the summary goes on to name."""
    words = meaning_for(claim, found, ("set", "sets"))
    if len(short_list) in (0, found):
        return words
    return (
        f"{words} The next lines draw on a short list of {len(short_list):,} that do not repeat "
        f"each other; the table of all sets has the {found:,}."
    )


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
        sizes = ratios(sums, study.design)[:, :, 0]
        for place, name in enumerate(RATIO_COLUMNS):
            clades.insert(1 + place, name, sizes[place])
        clades = with_quotable_ratios(clades, study.design).drop(columns=list(RATIO_COLUMNS[1:]))
    return clades.reset_index(drop=True)


def about_sets(study: Study, sets: pd.DataFrame, heading: str = "") -> Facts:
    """Return a line for each direction, whose name follows any `heading`."""
    sets = sets.assign(direction=sets.get("direction", ""))  # an F test has none
    said = []
    for way, rows in sets.groupby("direction", sort=False):
        first = [_about_set(study, row) for row in rows.head(NAMED).to_dict("records")]
        name = f"{heading} {way or 'differing'}".strip().capitalize()
        said.append((name, _some(first, len(rows), "; ")))
    return said


def _about_set(study: Study, row: Mapping[Any, Any]) -> str:
    """Return words such as "Enterobacteriaceae: up 3.1-fold, 14 of 17 taxa up and 1 down"."""
    way = row["direction"]
    name = f"{row['name']} [{row['contrast']}]" if "contrast" in row else row["name"]
    members = counted(row["size"], *noun(study))
    if way == "mixed":
        return f"{name}: members move both ways, {row['up']} of {members} up and {row['down']} down"

    share = f"{row['discovered']:.0f} of {members}"
    if way not in ("up", "down"):
        return f"{name}: {share}"

    other = "down" if way == "up" else "up"
    if row[other]:
        share += f" {way} and {row[other]:.0f} {other}"
    return f"{name}: {change(study, row)}, {share}"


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
    if "ratio_note" in found and (noted := found["ratio_note"].notna().sum()):
        caution = (
            f"For {noted:,} of {len(found):,}, the ratio of mean amounts is left out or is rough, "
            "and ratio_note says why. The test is of mean logarithms, which large counts sway less."
        )
        said.append(("Sizes", caution))
    return said


def _some(names: Any, count: int, mark: str = ", ") -> str:
    more = f"{mark.strip(', ')} and {count - len(names):,} more"
    return mark.join(names) + more * (count > len(names))
