"""Newick and NEXUS trees, read without recursion."""

import heapq
import os
import re
from collections import Counter
from collections.abc import Iterator

from structures.arrays import examples
from structures.readers.text import FilePath, read_text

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

Token = tuple[str, str, int]  # a mark or "label", the text, and the offset


def read_newick(source: FilePath) -> tuple[list[int], list[str], list[str]]:
    """Each node's parent and label, parents first, and notes on what was changed or left out."""
    notes: list[str] = []
    literal = isinstance(source, str) and ("(" in source or source.rstrip().endswith(";"))
    if isinstance(source, str) and literal and not os.path.isfile(source):  # noqa: PTH113
        text = source.lstrip("\ufeff")  # (pathlib would raise on a name as long as a tree)
    else:
        text = read_text(source, notes)
    translation: dict[str, str] = {}
    nexus = text.lstrip()[:6].upper() == "#NEXUS"
    trees = _nexus_trees(text, translation) if nexus else _statements(text, 0)
    if (tokens := next(trees, None)) is None:
        raise ValueError("the file holds no tree")
    if others := sum(1 for _ in trees):
        notes.append(f"The file holds {others + 1:,} trees, and the first was used.")
    opening = next((k for k, token in enumerate(tokens) if token[0] != "label"), 0)
    if opening and tokens[opening][0] == "(":
        before, tokens = tokens[:opening], tokens[opening:]
        notes.append(f"Text before the tree was ignored: {examples(x[1] for x in before)}.")
    parents, labels = _parse(tokens)
    return parents, _name(parents, labels, translation, notes), notes


def _statements(text: str, start: int, lenient: bool = False) -> Iterator[list[Token]]:
    """If `lenient`, a stray mark is an error only in a tree."""
    tokens: list[Token] = []
    for match in _TOKEN.finditer(text, start):
        if match["stray"]:
            if lenient and not (tokens and tokens[0][1].lower() in ("tree", "utree", "translate")):
                continue
            raise _damaged(f"an unmatched {match[0]}", match.start())
        if match["mark"] == ";":
            if tokens:
                yield tokens
            tokens = []
        elif match["quoted"] is not None:
            label = match["quoted"].replace("''", "'").replace("\r", "").replace("\n", "")
            tokens.append(("label", label, match.start()))
        elif match.lastgroup:
            tokens.append((match["mark"] or "label", match[0], match.start()))
    if tokens:
        yield tokens


def _nexus_trees(text: str, translation: dict[str, str]) -> Iterator[list[Token]]:
    block, found = "", False
    for tokens in _statements(text, text.upper().index("#NEXUS") + 6, lenient=True):
        command, kinds = tokens[0][1].lower(), [token[0] for token in tokens]
        words = [word for kind, word, _ in tokens[1:] if kind == "label"]
        if command in ("begin", "end", "endblock"):
            block = "".join(words[:1]).lower()
            found |= block == "trees"
        elif command == "taxlabels":  # a taxon's number stands for it, unless it is another's name
            translation |= {str(k): x for k, x in enumerate(words, 1)} | {x: x for x in words}
        elif block == "trees" and command == "translate":
            if len(words) % 2:
                raise _damaged("a Translate table with an odd number of entries", tokens[0][2])
            translation.update(zip(words[::2], words[1::2], strict=True))
        elif block == "trees" and command in ("tree", "utree") and "(" in kinds:
            yield tokens[kinds.index("(") :]
    if not found:
        raise ValueError("the NEXUS file has no trees block")


def _parse(tokens: list[Token]) -> tuple[list[int], list[str]]:
    parents, labels = [-1], [""]
    node, previous = 0, ","
    for kind, text, offset in tokens:
        if previous == ":":
            if kind != "label" or not _LENGTH.fullmatch(text):
                raise _damaged(f"the branch length {text!r}", offset)
            kind = "length"
        elif kind == "label" and previous != "length":
            labels[node] = f"{labels[node]} {text}" if labels[node] else text
        elif (kind == "(" and previous in "(,") or (kind == "," and node):
            parents.append(node if kind == "(" else parents[node])
            labels.append("")
            node = len(parents) - 1
        elif kind == ")" and node:
            node = parents[node]
        elif kind != ":":
            raise _damaged(f"an unexpected {text!r}", offset)
        previous = kind
    if node or previous == ":":
        raise _damaged("an early end, with a bracket or a branch length open", tokens[-1][2])
    return parents, labels


def _damaged(problem: str, offset: int) -> ValueError:
    return ValueError(f"not a valid Newick tree: {problem} at character {offset + 1:,}")


def _name(
    parents: list[int], labels: list[str], translation: dict[str, str], notes: list[str]
) -> list[str]:
    inner = set(parents)
    tips = [node for node in range(len(parents)) if node not in inner]
    for count, tip in enumerate(tips, 1):
        labels[tip] = translation.get(labels[tip], labels[tip]) or f"unnamed tip {count}"
    if repeated := [x for x, count in Counter(labels[tip] for tip in tips).items() if count > 1]:
        raise ValueError(f"the tree repeats the tips {examples(repeated)}")
    uses, spans = Counter(labels), _spans(parents, labels)
    supports = renamed = 0
    for node in inner - {-1}:
        if not labels[node] or _SUPPORT.fullmatch(labels[node]):
            supports += bool(labels[node])
            labels[node] = spans[node]
        elif uses[labels[node]] > 1:
            renamed += 1
            labels[node] += f" {spans[node]}"
    if supports:
        notes.append(f"Numbers at inner nodes ({supports:,}) were taken as support values.")
    if renamed:
        notes.append(f"Repeated inner names ({renamed:,}) were extended by the tips they span.")
    return labels


def _spans(parents: list[int], labels: list[str]) -> list[str]:
    """Names that survive a reordering: "mrca(a,b)", and "mrca(a,b)^2" two single steps above it."""
    firsts: list[list[str]] = [[] for _ in parents]  # the first tip under each child
    base, steps = labels.copy(), [0] * len(parents)
    for node in reversed(range(len(parents))):
        first = heapq.nsmallest(2, firsts[node]) or [labels[node]]
        if len(first) == 2:
            base[node] = f"mrca({first[0]},{first[1]})"
        elif firsts[node]:  # its only child is the next node
            base[node], steps[node] = base[node + 1], steps[node + 1] + 1
        if node:
            firsts[parents[node]].append(first[0])
    return [f"{name}^{up}" if up else name for name, up in zip(base, steps, strict=True)]
