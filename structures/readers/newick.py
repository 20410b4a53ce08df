"""Newick and NEXUS trees, read without recursion."""

import heapq
import os
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from structures.arrays import examples
from structures.readers.text import FilePath, read_text

# Space and [comments], which may nest once, match no group. A stray is an unmatched mark.
_TOKEN = re.compile(
    r"""\s+ | \[ (?: [^\[\]]++ | \[ [^\[\]]*+ \] )*+ \]
    | ' (?P<quoted> (?: [^']++ | '' )*+ ) '
    | (?P<mark> [(),:;] )
    | (?P<word> [^\s()\[\]',:;] [^\s()\[\],:;]* )
    | (?P<stray> . )""",
    re.VERBOSE,
)
_NUMBER = r"[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+"
_LENGTH = re.compile(rf"{_NUMBER}|nan|na|inf", re.IGNORECASE)
_SUPPORT = re.compile(rf"{_NUMBER}(?:/{_NUMBER})*")


class _Token(NamedTuple):
    """A label or a mark, and where it stands in the file."""

    kind: str  # "label", or the mark itself
    text: str
    offset: int


class NewickTree(NamedTuple):
    """A tree with parents before their children."""

    parents: list[int]  # -1 for the root
    labels: list[str]
    notes: list[str]  # on what was changed or left out


def read_newick(source: FilePath) -> NewickTree:
    """Return the first tree in a Newick or NEXUS file, or in such text."""
    notes: list[str] = []
    text = _text_of(source, notes)
    translation: dict[str, str] = {}
    is_nexus = text.lstrip()[:6].upper() == "#NEXUS"
    trees = _nexus_trees(text, translation) if is_nexus else _statements(text, start=0)

    tokens = next(trees, None)
    if tokens is None:
        raise ValueError("the file holds no tree")
    other_count = sum(1 for _ in trees)
    if other_count:
        notes.append(f"The file holds {other_count + 1:,} trees, and the first was used.")

    opening = next((k for k, token in enumerate(tokens) if token.kind != "label"), 0)
    if opening and tokens[opening].kind == "(":
        ignored = examples(token.text for token in tokens[:opening])
        notes.append(f"Text before the tree was ignored: {ignored}.")
        tokens = tokens[opening:]

    parents, labels = _parse(tokens)
    _name_tips(parents, labels, translation)
    _name_inner_nodes(parents, labels, notes)
    return NewickTree(parents=parents, labels=labels, notes=notes)


def _text_of(source: FilePath, notes: list[str]) -> str:
    """Return `source` itself if it looks like a tree and names no file, or else the file's text."""
    if isinstance(source, str):
        looks_like_tree = "(" in source or source.rstrip().endswith(";")
        # pathlib would raise on a name as long as a tree.
        if looks_like_tree and not os.path.isfile(source):  # noqa: PTH113
            return source.lstrip("\ufeff")
    return read_text(source, notes)


def _statements(text: str, start: int, lenient: bool = False) -> Iterator[list[_Token]]:
    """Yield the tokens between semicolons. If `lenient`, only a tree may not have a stray mark."""
    tokens: list[_Token] = []
    for match in _TOKEN.finditer(text, start):
        if match["stray"]:
            command = tokens[0].text.lower() if tokens else ""
            if not lenient or command in ("tree", "utree", "translate"):
                raise _damaged(f"an unmatched {match[0]}", match.start())
        elif match["mark"] == ";":
            if tokens:
                yield tokens
            tokens = []
        elif match["quoted"] is not None:
            label = match["quoted"].replace("''", "'").replace("\r", "").replace("\n", "")
            tokens.append(_Token("label", label, match.start()))
        elif match.lastgroup:
            tokens.append(_Token(match["mark"] or "label", match[0], match.start()))
    if tokens:
        yield tokens


def _nexus_trees(text: str, translation: dict[str, str]) -> Iterator[list[_Token]]:
    """Yield each tree of a NEXUS file, and fill `translation` with the names of its tips."""
    block = ""
    has_trees_block = False
    start = text.upper().index("#NEXUS") + len("#NEXUS")
    for tokens in _statements(text, start, lenient=True):
        command = tokens[0].text.lower()
        kinds = [token.kind for token in tokens]
        words = [token.text for token in tokens[1:] if token.kind == "label"]

        if command in ("begin", "end", "endblock"):
            block = words[0].lower() if words else ""
            has_trees_block |= block == "trees"
        elif command == "taxlabels":
            # A taxon's number stands for it, unless that is another's name.
            translation.update({str(number): name for number, name in enumerate(words, 1)})
            translation.update({name: name for name in words})
        elif block == "trees" and command == "translate":
            if len(words) % 2:
                raise _damaged("a Translate table with an odd number of entries", tokens[0].offset)
            translation.update(zip(words[::2], words[1::2], strict=True))
        elif block == "trees" and command in ("tree", "utree") and "(" in kinds:
            yield tokens[kinds.index("(") :]

    if not has_trees_block:
        raise ValueError("the NEXUS file has no trees block")


def _parse(tokens: list[_Token]) -> tuple[list[int], list[str]]:
    """Return each node's parent and its label as written, with parents before their children."""
    parents = [-1]
    labels = [""]
    node = 0  # the one being read; the root is 0
    previous = ","  # the kind of the last token, so that the tree may open as a sibling would
    for kind, text, offset in tokens:
        starts_child = kind == "(" and previous in "(,"
        starts_sibling = kind == "," and node != 0

        if previous == ":":
            if kind != "label" or not _LENGTH.fullmatch(text):
                raise _damaged(f"the branch length {text!r}", offset)
            kind = "length"
        elif kind == "label" and previous != "length":
            labels[node] = f"{labels[node]} {text}" if labels[node] else text
        elif starts_child or starts_sibling:
            parents.append(node if starts_child else parents[node])
            labels.append("")
            node = len(parents) - 1
        elif kind == ")" and node != 0:
            node = parents[node]
        elif kind != ":":
            raise _damaged(f"an unexpected {text!r}", offset)
        previous = kind

    if node != 0 or previous == ":":
        raise _damaged("an early end, with a bracket or a branch length open", tokens[-1].offset)
    return parents, labels


def _damaged(problem: str, offset: int) -> ValueError:
    """Return the error for a fault at this offset in the text."""
    return ValueError(f"not a valid Newick tree: {problem} at character {offset + 1:,}")


def _name_tips(parents: list[int], labels: list[str], translation: dict[str, str]) -> None:
    """Give each tip its full name or a number, in place. No two may be the same."""
    inner = set(parents)
    tips = [node for node in range(len(parents)) if node not in inner]
    for number, tip in enumerate(tips, 1):
        labels[tip] = translation.get(labels[tip], labels[tip]) or f"unnamed tip {number}"

    uses = Counter(labels[tip] for tip in tips)
    repeated = [label for label, count in uses.items() if count > 1]
    if repeated:
        raise ValueError(f"the tree repeats the tips {examples(repeated)}")


def _name_inner_nodes(parents: list[int], labels: list[str], notes: list[str]) -> None:
    """Name each inner node that has no unique name after the tips that it spans, in place."""
    uses = Counter(labels)
    spans = _spans(parents, labels)
    support_count = 0
    repeated = set()
    for node in set(parents) - {-1}:
        if not labels[node]:
            labels[node] = spans[node]
        elif _SUPPORT.fullmatch(labels[node]):
            labels[node] = spans[node]
            support_count += 1
        elif uses[labels[node]] > 1:
            repeated.add(labels[node])
            labels[node] += f" {spans[node]}"

    if support_count:
        notes.append(f"Numbers at inner nodes ({support_count:,}) were taken as support values.")
    if repeated:
        notes.append(
            f"Repeated inner names ({examples(sorted(repeated))}) each stand for several nodes, "
            "and were extended by the tips they span."
        )


def _spans(parents: list[int], labels: list[str]) -> list[str]:
    """Return a name for each node that does not depend on the order of any node's children.

    "mrca(a,b)" is the most recent common ancestor of the tips a and b. "mrca(a,b)^2" is two steps
    above it, along a chain of only children.
    """
    first_tips: list[list[str]] = [[] for _ in parents]  # alphabetically, under each child
    names = labels.copy()
    steps_up = [0] * len(parents)
    for node in reversed(range(len(parents))):
        first = heapq.nsmallest(2, first_tips[node]) or [labels[node]]
        if len(first) == 2:
            names[node] = f"mrca({first[0]},{first[1]})"
        elif first_tips[node]:
            only_child = node + 1
            names[node] = names[only_child]
            steps_up[node] = steps_up[only_child] + 1
        if node != 0:
            first_tips[parents[node]].append(first[0])
    return [f"{name}^{up}" if up else name for name, up in zip(names, steps_up, strict=True)]
