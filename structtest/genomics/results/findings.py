"""The answer in a biologist's words: how many rise and fall, and in which clades or terms."""

import re
from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from structtest.core.guarantee import Guarantee
from structtest.core.labels import listed
from structtest.core.sections import Facts
from structtest.core.summary import meaning
from structtest.core.wording import counted
from structtest.genomics.model.ratios import ROUGH, slope_range
from structtest.genomics.study import Study
from structures.taxonomy import Taxonomy

# How many are named in a line of the summary.
MOST_NAMED = 6
_MOST_WITH_SIZES = 4  # features of each direction
_MOST_ABSENT = 25  # features that a group lacks, if any is a discovery

_TELLING = 0.25  # a difference of prevalence that is part of the story
_LARGEST_FOLD = 100  # in log2; beyond it the values were hardly logarithms

# Cell types and genes have classes and families too, so those ranks show nothing.
_RANKS_OF_ORGANISMS = {"domain", "kingdom", "phylum", "order", "genus", "species"}
_LINEAGE_OF_ORGANISMS = re.compile(
    r"\b[dkpcofgs]__|\bD_\d+__"
    r"|(?i:\b(bacteria|archaea|eukaryota|fungi|viruses|metazoa|animalia|plantae)\b)"
    r"|[a-z](aceae|mycota|bacteria|bacteriota|micutes)\b"
)

Row = Mapping[Hashable, Any]  # of a table of features or sets, by column


class Noun(NamedTuple):
    """What to call the things that were tested."""

    singular: str
    plural: str

    def counted(self, count: int) -> str:
        """Return words such as "1 taxon" or "1,200 taxa"."""
        return counted(count, self.singular, self.plural)


def noun(study: Study) -> Noun:
    """Return what to call the study's features."""
    if study.taxonomy and _is_of_organisms(study.taxonomy):
        return Noun("taxon", "taxa")
    return Noun("feature", "features")


def _is_of_organisms(taxonomy: Taxonomy) -> bool:
    """Return whether the ranks or names are those of organisms, and not, say, of cell types."""
    tree = taxonomy.tree
    if _RANKS_OF_ORGANISMS & {rank.lower() for rank in tree.ranks}:
        return True
    return any(_LINEAGE_OF_ORGANISMS.search(str(label)) for label in tree.labels)


# The change in one row.


def over_range(study: Study) -> str:
    """Return words such as "over the range of day" for a slope, and none for groups."""
    if slope_range(study.design) is None:
        return ""

    # In an interaction's name the groups come first, as in "(drug - placebo):day".
    contrast = next(iter(study.design.asked.contrasts))
    number = re.sub(r"^\(.* - .*\):", "", contrast)
    return f"over the range of {number}"


def change(study: Study, row: Row) -> str:
    """Return a row's direction and size, such as "up 3.1-fold", or why it has no size.

    For counts the size is the ratio of the mean amounts, and otherwise the estimate.
    """
    direction = row["direction"]
    note = row.get("ratio_note")
    if not isinstance(note, str):  # an empty cell is NaN or None
        note = ""

    if "log2_ratio" in row:
        size = row["log2_ratio"]
    elif note:  # these are counts, and every ratio was left out
        size = np.nan
    else:
        size = row.get("estimate", np.nan)

    if np.isnan(size):
        # With several contrasts, the empty group may be no part of this row's.
        absent_in = row.get("absent_in")
        if isinstance(absent_in, str) and (not note or absent_in in note):
            return f"{direction}, absent in {absent_in}"
        return _with_remarks(direction, [note, _prevalences(row)])

    sign = 1 if direction == "up" else -1
    if size * sign < 0:  # a competitive test's direction is relative
        return f"{direction} only against the other {noun(study).plural}"

    roughness = "its limits include no change" if note == ROUGH else ""
    words = f"{direction} {_size_in_words(study, size)}"
    return _with_remarks(words, [roughness, _prevalences(row)])


def _size_in_words(study: Study, size: float) -> str:
    """Return a fold or a difference. A slope's is over its number's range, whatever the unit."""
    size = abs(size) * (slope_range(study.design) or 1)
    if study.scaled.in_log2 and size < _LARGEST_FOLD:
        fold = 2**size
        words = f"{fold:,.{_decimals(fold)}f}-fold"
    else:
        words = f"by {size:.2g}"
    return f"{words} {over_range(study)}".strip()


def _decimals(fold: float) -> int:
    """Return the decimals for a fold: more near 1, so that a small change is not shown as none."""
    if fold < 1.005:
        return 3
    if fold < 1.15:
        return 2
    if fold < 9.95:
        return 1
    return 0


def _prevalences(row: Row) -> str:
    """Return how often each of two groups has the feature, if they differ much in that."""
    prefix = "prevalence_"
    by_group = {
        str(column).removeprefix(prefix): share
        for column, share in row.items()
        if str(column).startswith(prefix)
    }
    is_telling = len(by_group) == 2 and np.ptp(list(by_group.values())) >= _TELLING
    if not is_telling:
        return ""

    # The reference comes last, as it does in a contrast.
    shares = [f"{share:.0%} of {group}" for group, share in reversed(by_group.items())]
    return f"seen in {' and '.join(shares)}"


def _with_remarks(text: str, remarks: list[str]) -> str:
    """Return the text, with any remarks that are not empty in brackets after it."""
    joined = ", ".join(remark for remark in remarks if remark)
    return f"{text} ({joined})" if joined else text


# The answer as a whole.


def meaning_for(claim: Guarantee, count: int, discovery: Noun) -> str:
    """Return what the error rate means, naming the discoveries that it covers."""
    return meaning(claim).replace("these", f"the {discovery.counted(count)} found")


def meaning_for_sets(claim: Guarantee, n_found: int, short_list: pd.DataFrame) -> str:
    """Return what the sets' error rate means, and which of them the summary goes on to name."""
    words = meaning_for(claim, n_found, Noun("set", "sets"))
    if len(short_list) in (0, n_found):
        return words
    return (
        f"{words} The next lines draw on a short list of {len(short_list):,} that do not repeat "
        f"each other; the table of all sets has the {n_found:,}."
    )


def tally(study: Study, table: pd.DataFrame) -> str:
    """Return words such as "rich against control: 12 up and 3 down, of 200 features"."""
    per_feature = study.design.tests
    question = study.design.asked.description if per_feature <= 2 else f"{per_feature} contrasts"
    if question.startswith(("an F", "the ")):  # our words get a capital, but a group's name not
        question = question[0].upper() + question[1:]

    found = table[table["status"] == "rejected"]
    if "direction" in table:
        n_up = (found["direction"] == "up").sum()
        n_down = (found["direction"] == "down").sum()
        outcome = f"{n_up:,} up and {n_down:,} down"
    else:
        outcome = f"{len(found):,} differ"

    n_tested = (table["status"] != "untested").sum()
    tested = noun(study).counted(n_tested) if per_feature == 1 else counted(n_tested, "test")
    return f"{question}: {outcome}, of {tested}"


def tally_of_sets(status: pd.Series, claim: Guarantee, is_competitive: bool) -> str:
    """Return words such as "3 of 40 sets hold a difference, at FWER 0.05"."""
    n_found = np.sum(status == "rejected")
    tested = counted(np.sum(status != "untested"), "set")
    finding = "move more than the rest" if is_competitive else "hold a difference"
    return f"{n_found:,} of {tested} {finding}, at {claim.rate} {claim.level:g}"


def titled(study: Study, finding: str) -> str:
    """Return the title of a report: the columns that were tested, and then the finding."""
    columns = ", ".join(str(column) for column in listed(study.question.group))
    return f"{columns} \N{EM DASH} {finding}"


# Lines of the summary.


def about_sets(study: Study, sets: pd.DataFrame, heading: str = "") -> Facts:
    """Return a line for each direction, whose name follows any `heading`."""
    sets = sets.assign(direction=sets.get("direction", ""))  # an F test has none
    facts = []
    for direction, rows in sets.groupby("direction", sort=False):
        first = [_about_set(study, row) for row in rows.head(MOST_NAMED).to_dict("records")]
        name = f"{heading} {direction or 'differing'}".strip().capitalize()
        facts.append((name, _phrases(first, len(rows))))
    return facts


def _about_set(study: Study, row: Row) -> str:
    """Return words such as "Enterobacteriaceae: up 3.1-fold, 14 of 17 taxa up and 1 down"."""
    direction = row["direction"]
    name = f"{row['name']} [{row['contrast']}]" if "contrast" in row else row["name"]
    members = noun(study).counted(row["size"])
    if direction == "mixed":
        return f"{name}: members move both ways, {row['up']} of {members} up and {row['down']} down"

    share = f"{row['discovered']:.0f} of {members}"
    if direction not in ("up", "down"):
        return f"{name}: {share}"

    opposite = "down" if direction == "up" else "up"
    if row[opposite]:
        share += f" {direction} and {row[opposite]:.0f} {opposite}"
    return f"{name}: {change(study, row)}, {share}"


def about_absences(study: Study, table: pd.DataFrame) -> Facts:
    """Return a line for each group that lacks some features altogether.

    Counts get none: they have many absences by chance, and a discovery's own line tells of its.
    `table` has the strongest features first, and their names for a reader in `shown`.
    """
    if "absent_in" not in table or study.amounts is not None:
        return []

    absent = table[table["absent_in"].notna() & ~table.index.duplicated()]
    if absent["absent_in"].nunique() > MOST_NAMED:
        absent = absent.assign(absent_in="some groups")

    facts = []
    for groups, rows in absent.groupby("absent_in", sort=False):
        n_found = np.sum(rows["status"] == "rejected")
        names = _names(rows["shown"], _MOST_ABSENT if n_found else MOST_NAMED)
        line = (
            f"{noun(study).counted(len(rows))} with no value in {groups}, {n_found:,} of them "
            f"beyond chance: {names}"
        )
        facts.append(("Absent", line))
    return facts


def about_features(study: Study, table: pd.DataFrame) -> Facts:
    """Return lines that name the strongest discoveries, and any cautions about their sizes.

    `table` has the strongest features first, and their names for a reader in `shown`.
    """
    found = table[table["status"] == "rejected"]
    if "direction" not in table:
        return [("Discoveries", _names(found["shown"], MOST_NAMED))]

    facts = _by_direction(study, found) if study.design.tests == 1 else _by_contrast(study, found)
    return facts + _cautions(found)


def _by_direction(study: Study, found: pd.DataFrame) -> Facts:
    """Return a line on the features that rise, and one on those that fall, with their sizes."""
    facts = []
    for direction in ("up", "down"):
        rows = found[found["direction"] == direction]
        if len(rows):
            first = rows.head(_MOST_WITH_SIZES).to_dict("records")
            changes = [f"{row['shown']} {change(study, row)}" for row in first]
            facts.append((f"Most clearly {direction}", _phrases(changes, len(rows))))
    return facts


def _by_contrast(study: Study, found: pd.DataFrame) -> Facts:
    """Return a line for each contrast, with the features that rise and those that fall."""
    facts = []
    for contrast in study.design.asked.contrasts:
        rows = found[found["contrast"] == contrast]
        parts = []
        for direction in ("up", "down"):
            names = rows["shown"][rows["direction"] == direction]
            if len(names):
                parts.append(f"{len(names):,} {direction} ({_names(names, MOST_NAMED)})")
        facts.append((contrast, "; ".join(parts) or "none"))
    return facts


def _cautions(found: pd.DataFrame) -> Facts:
    """Return lines on the discoveries whose shares or ratios tell another story than the test."""
    facts = []
    if "share_opposes" in found and (n_opposed := found["share_opposes"].sum()):
        caution = (
            f"For {n_opposed:,} of {len(found):,}, the share of the reads moves the other way "
            "(share_opposes). They are up or down only against what is taken to stay put."
        )
        facts.append(("Relative", caution))

    if "ratio_note" in found and (n_noted := found["ratio_note"].notna().sum()):
        caution = (
            f"For {n_noted:,} of {len(found):,}, the ratio of mean amounts is left out or is "
            "rough, and ratio_note says why. The test is of mean logarithms, which large counts "
            "sway less."
        )
        facts.append(("Sizes", caution))
    return facts


def _names(names: pd.Series, most: int) -> str:
    """Return the first names, as in "a, b and 3 more"."""
    text = ", ".join(names.iloc[:most])
    n_more = len(names) - most
    return f"{text} and {n_more:,} more" if n_more > 0 else text


def _phrases(first: Collection[str], total: int) -> str:
    """Return the first of some phrases, as in "a up; b up; and 3 more"."""
    text = "; ".join(first)
    n_more = total - len(first)
    return f"{text}; and {n_more:,} more" if n_more > 0 else text
