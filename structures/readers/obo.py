"""Ontologies in OBO format: terms, their names, their parents and their former ids."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from structures.arrays import examples
from structures.readers.text import FilePath, read_text

_Stanza = defaultdict[str, list[str]]
_TAGS = {"id", "name", "namespace", "alt_id", "is_a", "relationship", "is_obsolete", "replaced_by"}
_JSON_TAGS = {
    "hasOBONamespace": "namespace",
    "hasAlternativeId": "alt_id",
    "IAO_0100001": "replaced_by",
}
_SPECIAL = re.compile(r"[!{\\]")
_BEFORE_COMMENT = re.compile(r'(?:[^!\\{]++|\\.|\{(?:[^"}!]++|"[^"]*+")*+\}|\{)*+')
_MODIFIERS = re.compile(r'(?<!\\)\{[\w:/.#-]++=(?:[^"}]++|"(?:[^"\\]++|\\.)*+")*+\}\s*+$')
_ESCAPES = {"W": " ", "t": "\t", "n": "\n"}


class Ontology(NamedTuple):
    edges: list[tuple[str, str]]
    names: dict[Hashable, str]  # every term that was kept
    aliases: dict[Hashable, Hashable]
    notes: list[str]


def read_obo(path: FilePath, relations: Sequence[str], namespace: str | None) -> Ontology:
    notes: list[str] = []
    text = read_text(path, notes)
    terms = _json_terms(text) if text.lstrip().startswith("{") else _terms(text)
    current = {key: term for key, term in terms.items() if "true" not in term["is_obsolete"]}
    kept = {key: x for key, x in current.items() if namespace in (None, *x["namespace"])}
    if not kept:
        spaces = examples(sorted({x for term in current.values() for x in term["namespace"]}))
        raise ValueError(f"no current term has namespace {namespace!r}; there are {spaces}")
    aliases = _aliases(terms, current)
    links = [
        (relation, aliases.get(parent, parent), child)
        for child, term in kept.items()
        for relation, parent in _links(child, term)
    ]
    wanted = {relations} if isinstance(relations, str) else set(relations)
    present = Counter(link[0] for link in links)
    if unknown := wanted - {"is_a", "part_of", *present}:
        offered = examples(present, 20)
        raise ValueError(f"no edge has relation {examples(unknown)}; there are {offered}")
    chosen = [(parent, child) for relation, parent, child in links if relation in wanted]
    edges = [edge for edge in chosen if edge[0] in kept]
    left_out = {
        "obsolete terms": len(terms) - len(current),
        "terms of other namespaces": len(current) - len(kept),
        "edges of other relations": len(links) - len(chosen),
        "edges to terms that were not kept or not in the file": len(chosen) - len(edges),
    }
    if listed := [f"{count:,} {what}" for what, count in left_out.items() if count]:
        notes.append(f"Left out of the ontology: {'; '.join(listed)}.")
    known: dict[Hashable, Hashable] = {old: new for old, new in aliases.items() if new in kept}
    if known:
        notes.append(f"Former ids (alt_id, replaced_by) of current terms: {len(known):,}.")
    return Ontology(edges, {key: (x["name"] or [key])[0] for key, x in kept.items()}, known, notes)


def _terms(text: str) -> dict[str, _Stanza]:
    stanzas: list[tuple[int, _Stanza]] = []
    stanza, default = None, []
    for number, line in _lines(text):
        tag, colon, value = line.partition(":")
        if line.startswith("["):
            if not re.fullmatch(r"\[\w+\]\s*(!.*)?", line):
                raise _damaged(number, line, "a damaged heading")
            stanza = _Stanza(list) if line.startswith("[Term]") else None
            stanzas += [] if stanza is None else [(number, stanza)]
        elif tag == "default-namespace":
            default = [value.strip()]
        elif stanza is not None and line and not line.startswith("!"):
            if not colon or (tag in _TAGS and not _plain(value)):
                raise _damaged(number, line, "not 'tag: value'")
            if tag in _TAGS:
                stanza[tag].append(_plain(value))
    if not stanzas:
        raise ValueError("not an OBO ontology: it has no [Term]")
    terms: dict[str, _Stanza] = {}
    for number, stanza in stanzas:
        if len(stanza["id"]) != 1:
            raise ValueError(f"the term at line {number} of the ontology needs exactly one id")
        stanza["namespace"] = stanza["namespace"] or default.copy()
        merged = terms.setdefault(stanza["id"][0], _Stanza(list))  # OBO lets a term be continued
        for tag, values in stanza.items():
            merged[tag] += values
    return terms


def _damaged(number: int, line: str, fault: str) -> ValueError:
    return ValueError(f"line {number} of the ontology is {fault}: {line[:40]!r}")


def _plain(value: str) -> str:
    """A value less its comment, its trailing {modifiers} and its escapes."""
    if not _SPECIAL.search(value):
        return value.strip()
    uncommented = _BEFORE_COMMENT.match(value)
    bare = _MODIFIERS.sub("", uncommented[0] if uncommented else value).strip()
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), bare)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """A final backslash continues a line."""
    begun = ""
    for number, line in enumerate([*text.split("\n"), ""], 1):
        if (len(line) - len(line.rstrip("\\"))) % 2:
            begun += line[:-1]
        else:
            yield number, (begun + line).strip()
            begun = ""


def _json_terms(text: str) -> dict[str, _Stanza]:
    """From OBO Graphs JSON."""

    def short(iri: str) -> str:
        return re.sub(r".*[/#]([A-Za-z]+)_(\w+)$", r"\1:\2", iri)

    terms: dict[str, _Stanza] = {}
    try:
        graph = json.loads(text)["graphs"][0]
        properties = (x for x in graph["nodes"] if x.get("type") == "PROPERTY")
        relations = {short(x["id"]): x.get("lbl", "").replace(" ", "_") for x in properties}
        relations["BFO:0000050"] = "part_of"
        for node in (x for x in graph["nodes"] if x.get("type", "CLASS") == "CLASS"):
            meta, term = node.get("meta", {}), terms.setdefault(short(node["id"]), _Stanza(list))
            term["name"] += [node["lbl"]] if "lbl" in node else []
            term["is_obsolete"] += ["true"] * bool(meta.get("deprecated"))
            for fact in meta.get("basicPropertyValues", ()):
                tag = _JSON_TAGS.get(re.split("[/#]", fact["pred"])[-1], "")
                term[tag].append(short(fact["val"]))
        for edge in graph.get("edges", ()):
            child, kind, parent = (short(edge[x]) for x in ("sub", "pred", "obj"))
            if child in terms:
                terms[child]["relationship"].append(f"{relations.get(kind) or kind} {parent}")
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise ValueError("the file is JSON, but not an ontology in the OBO Graphs layout") from None
    return terms


def _links(key: str, term: _Stanza) -> list[tuple[str, str]]:
    links = [("is_a", value.split()[0]) for value in term["is_a"]]
    for words in map(str.split, term["relationship"]):
        if len(words) < 2:
            raise ValueError(f"a relationship of {key} needs a type and a term; got {words[0]!r}")
        links.append((words[0], words[1]))
    return links


def _aliases(terms: dict[str, _Stanza], current: dict[str, _Stanza]) -> dict[str, str]:
    successor = {old: key for key, term in terms.items() for old in term["alt_id"]}
    successor |= {k: x["replaced_by"][0] for k, x in terms.items() if len(x["replaced_by"]) == 1}
    aliases = {}
    for old in successor.keys() - current.keys():
        new, seen = old, set()
        while new in successor and new not in current and new not in seen:
            seen.add(new)
            new = successor[new]
        if new in current:
            aliases[old] = new
    return aliases
