"""Ontologies in OBO format: terms, their names, their parents and their former ids."""

import json
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from structures.arrays import examples
from structures.readers.text import FilePath, read_text

_Stanza = defaultdict[str, list[str]]  # a term's values, by tag
_TAGS = {"id", "name", "namespace", "alt_id", "is_a", "relationship", "is_obsolete", "replaced_by"}
_JSON_TAGS = {
    "hasOBONamespace": "namespace",
    "hasAlternativeId": "alt_id",
    "IAO_0100001": "replaced_by",
}
_PART_OF = {"BFO:0000050": "part_of", "OBO_REL:part_of": "part_of"}  # known without a [Typedef]

# An edge with this modifier holds only under a condition, such as in one species.
_CONDITIONAL = re.compile(r"[^!{]*+\{(?:[^}]*,)?\s*gci_(?:relation|filler)\s*=")

# A value may end in {modifiers} and a ! comment, and a backslash escapes the next character.
_SPECIAL = re.compile(r"[!{\\]")
_BEFORE_COMMENT = re.compile(r'(?:[^!\\{]++|\\.|\{(?:[^"}!]++|"[^"]*+")*+\}|\{)*+')
_MODIFIERS = re.compile(r'(?<!\\)\{[\w:/.#-]++=(?:[^"}]++|"(?:[^"\\]++|\\.)*+")*+\}\s*+$')
_ESCAPES = {"W": " ", "t": "\t", "n": "\n"}


class Ontology(NamedTuple):
    """The terms that were kept, by their ids."""

    edges: list[tuple[str, str]]  # (parent, child)
    names: dict[Hashable, str]  # of every term
    aliases: dict[Hashable, Hashable]  # former ids, with the current ones
    notes: list[str]


class _Link(NamedTuple):
    """An edge of any relation."""

    relation: str
    parent: str
    child: str


def read_obo(path: FilePath, relations: Sequence[str], namespace: str | None) -> Ontology:
    """Return a file's current terms in one namespace or all, with the edges of these relations."""
    notes: list[str] = []
    text = read_text(path, notes)
    terms, relation_names = _json_terms(text) if text.lstrip().startswith("{") else _terms(text)
    current = {key: term for key, term in terms.items() if "true" not in term["is_obsolete"]}
    kept = _in_namespace(current, namespace)
    aliases = _aliases(terms, current)

    links = [link for key, term in kept.items() for link in _links(key, term, aliases)]
    chosen = _of_relations(links, relations, relation_names | _PART_OF)
    edges = [(link.parent, link.child) for link in chosen if link.parent in kept]

    left_out = {
        "obsolete terms": len(terms) - len(current),
        "terms of other namespaces": len(current) - len(kept),
        "edges of other relations": len(links) - len(chosen),
        "edges that hold only under a condition (gci_relation)": sum(
            len(term["conditional"]) for term in kept.values()
        ),
        "edges to terms that were not kept or not in the file": len(chosen) - len(edges),
    }
    listed = [f"{count:,} {what}" for what, count in left_out.items() if count]
    if listed:
        notes.append(f"Left out of the ontology: {'; '.join(listed)}.")

    former: dict[Hashable, Hashable] = {old: new for old, new in aliases.items() if new in kept}
    if former:
        notes.append(f"Former ids (alt_id, replaced_by) of current terms: {len(former):,}.")

    return Ontology(
        edges=edges,
        names={key: term["name"][0] if term["name"] else key for key, term in kept.items()},
        aliases=former,
        notes=notes,
    )


def _in_namespace(terms: dict[str, _Stanza], namespace: str | None) -> dict[str, _Stanza]:
    """Return the terms of one namespace, or all of them. There must be some."""
    kept = {
        key: term
        for key, term in terms.items()
        if namespace is None or namespace in term["namespace"]
    }
    if not kept:
        present = examples(sorted({name for term in terms.values() for name in term["namespace"]}))
        raise ValueError(f"no current term has namespace {namespace!r}; there are {present}")
    return kept


def _of_relations(
    links: list[_Link], relations: Sequence[str], names: dict[str, str]
) -> list[_Link]:
    """Return the links of these relations. Only the two default ones may be absent.

    Either side may call a relation by its accession, for which `names` has its name.
    """

    def name_of(relation: str) -> str:
        accession = _short_id(relation)
        return names.get(accession, accession)

    wanted = set(map(name_of, [relations] if isinstance(relations, str) else relations))
    spellings = dict.fromkeys(link.relation for link in links)
    present = {relation: name_of(relation) for relation in spellings}
    unknown = wanted - {"is_a", "part_of", *present.values()}
    if unknown:
        offered = examples(dict.fromkeys(present.values()), 20)
        raise ValueError(f"no edge has relation {examples(unknown)}; there are {offered}")
    return [link for link in links if present[link.relation] in wanted]


def _terms(text: str) -> tuple[dict[str, _Stanza], dict[str, str]]:
    """Return the terms of an OBO file by id, and the names of its relations by accession."""
    stanzas, typedefs, default_namespace = _stanzas(text)
    if not stanzas:
        raise ValueError("not an OBO ontology: it has no [Term]")

    terms: dict[str, _Stanza] = {}
    for number, stanza in stanzas.items():
        if len(stanza["id"]) != 1:
            raise ValueError(f"the term at line {number} of the ontology needs exactly one id")
        if not stanza["namespace"] and default_namespace is not None:
            stanza["namespace"].append(default_namespace)

        # OBO lets a later stanza continue a term.
        term = terms.setdefault(stanza["id"][0], _Stanza(list))
        for tag, values in stanza.items():
            term[tag] += values
    return terms, _relation_names(typedefs)


def _relation_names(typedefs: list[_Stanza]) -> dict[str, str]:
    """Return each relation's name by its accessions, and "part_of" by any other word for it."""
    names = {}
    for typedef in typedefs:
        for key in map(_short_id, typedef["id"]):
            accessions = [xref.split()[0] for xref in typedef["xref"] if xref]
            if any(accession in _PART_OF for accession in accessions):
                names[key] = "part_of"
            elif ":" in key and typedef["name"]:
                names[key] = typedef["name"][0].replace(" ", "_")
            elif ":" not in key:  # the Gene Ontology has the name as the id, and a cross-reference
                names = dict.fromkeys(accessions, key) | names
    return names


def _stanzas(text: str) -> tuple[dict[int, _Stanza], list[_Stanza], str | None]:
    """Return each [Term] by the number of its first line, each [Typedef], and any namespace."""
    stanzas: dict[int, _Stanza] = {}
    typedefs: list[_Stanza] = []
    typedef = None
    default_namespace = None
    stanza = None  # stays so in the header, and in a stanza that is no term
    for number, line in _lines(text):
        tag, colon, value = line.partition(":")
        if line.startswith("["):
            if not re.fullmatch(r"\[\w+\]\s*(!.*)?", line):
                raise _damaged(number, line, "a damaged heading")
            stanza = typedef = None
            if line.startswith("[Term]"):
                stanza = stanzas[number] = _Stanza(list)
            elif line.startswith("[Typedef]"):
                typedef = _Stanza(list)
                typedefs.append(typedef)
        elif tag == "default-namespace":
            default_namespace = value.strip()
        elif typedef is not None:
            typedef[tag].append(_plain(value))
        elif stanza is not None and line and not line.startswith("!"):
            if not colon or (tag in _TAGS and not _plain(value)):
                raise _damaged(number, line, "not 'tag: value'")
            if tag in ("is_a", "relationship") and _CONDITIONAL.match(value):
                stanza["conditional"].append(_plain(value))
            elif tag in _TAGS:
                stanza[tag].append(_plain(value))
    return stanzas, typedefs, default_namespace


def _damaged(number: int, line: str, fault: str) -> ValueError:
    """Return the error for a fault in this line."""
    return ValueError(f"line {number} of the ontology is {fault}: {line[:40]!r}")


def _plain(value: str) -> str:
    """Return a value less its comment, its trailing {modifiers} and its escapes."""
    if not _SPECIAL.search(value):
        return value.strip()
    uncommented = _BEFORE_COMMENT.match(value)
    bare = _MODIFIERS.sub("", uncommented[0] if uncommented else value).strip()
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), bare)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line and its number. One that ends in an unescaped backslash is continued."""
    begun = ""
    for number, line in enumerate([*text.split("\n"), ""], 1):
        final_backslashes = len(line) - len(line.rstrip("\\"))
        if final_backslashes % 2:
            begun += line[:-1]
        else:
            yield number, (begun + line).strip()
            begun = ""


def _json_terms(text: str) -> tuple[dict[str, _Stanza], dict[str, str]]:
    """Return what `_terms` does for an OBO Graphs JSON file, with the tags that OBO would have."""
    try:
        return _graph_terms(json.loads(text)["graphs"][0])
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise ValueError("the file is JSON, but not an ontology in the OBO Graphs layout") from None


def _graph_terms(graph: dict[str, Any]) -> tuple[dict[str, _Stanza], dict[str, str]]:
    """Return the terms of one graph and the names of its relations. Its nodes are both."""
    terms: dict[str, _Stanza] = {}
    relation_names = {}
    for node in graph["nodes"]:
        kind = node.get("type", "CLASS")
        if kind == "PROPERTY" and node.get("lbl"):
            relation_names[_short_id(node["id"])] = node["lbl"].replace(" ", "_")
        elif kind == "CLASS":
            _add_tags(terms.setdefault(_short_id(node["id"]), _Stanza(list)), node)

    for edge in graph.get("edges", ()):
        child = _short_id(edge["sub"])
        relation = _short_id(edge["pred"])
        parent = _short_id(edge["obj"])
        if child in terms:
            terms[child]["relationship"].append(f"{relation} {parent}")
    return terms, relation_names


def _add_tags(term: _Stanza, node: dict[str, Any]) -> None:
    """Add to a term what a JSON node says of its name, its namespace and its former ids."""
    meta = node.get("meta", {})
    if "lbl" in node:
        term["name"].append(node["lbl"])
    if meta.get("deprecated"):
        term["is_obsolete"].append("true")
    for fact in meta.get("basicPropertyValues", ()):
        predicate = re.split("[/#]", fact["pred"])[-1]
        term[_JSON_TAGS.get(predicate, "")].append(_short_id(fact["val"]))


def _short_id(iri: str) -> str:
    """Return "GO:0008150" for an address that ends in "/GO_0008150", and other text unchanged."""
    return re.sub(r".*[/#]([A-Za-z]+)_(\w+)$", r"\1:\2", iri)


def _links(key: str, term: _Stanza, aliases: dict[str, str]) -> list[_Link]:
    """Return the links from a term up to its parents, which are given their current ids."""
    pairs = [("is_a", value.split()[0]) for value in term["is_a"]]
    for words in map(str.split, term["relationship"]):
        if len(words) < 2:
            raise ValueError(f"a relationship of {key} needs a type and a term; got {words[0]!r}")
        pairs.append((words[0], words[1]))
    return [_Link(relation, aliases.get(parent, parent), child=key) for relation, parent in pairs]


def _aliases(terms: dict[str, _Stanza], current: dict[str, _Stanza]) -> dict[str, str]:
    """Return each former id that leads to a current term, with that term's id."""
    successor = {old: key for key, term in terms.items() for old in term["alt_id"]}
    for key, term in terms.items():
        if len(term["replaced_by"]) == 1:
            successor[key] = term["replaced_by"][0]

    # A successor may have been replaced in its turn, and a damaged file may go round in a circle.
    aliases = {}
    for old in successor.keys() - current.keys():
        new = old
        seen = set()
        while new in successor and new not in current and new not in seen:
            seen.add(new)
            new = successor[new]
        if new in current:
            aliases[old] = new
    return aliases
