"""The transcripts and genes in a GTF or GFF3 file, which is read as a stream.

Both formats have nine columns, of which the third is a feature's type and the ninth holds its
attributes. GTF 2.2 writes those as `gene_id "g"; transcript_id "t";` on every line of a transcript.
GFF3 writes `ID=t;Parent=g`, with commas between values and percent escapes within them.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from structtest.core.doubts import guess, warn
from structtest.core.wording import counted
from structures.readers.text import DAMAGE, ZIP, Guess, decode, decompressed, glance

MOST_BYTES = 2**32  # after decompression; twice the size of a human GTF
_BLOCK_BYTES = 2**22

# The GFF3 header, or a line with positions, a strand, a phase and an attribute where they belong.
_SIGNATURE = re.compile(
    r"(?m)^(##gff-version|(?:[^\t\n]*\t){3}\d+\t\d+\t[^\t\n]*\t[-+.?]\t[012.]\t.*\w(=| +\S)"
    r'|.*\stranscript_id ")'
)
_IS_GFF3 = re.compile(r'[^=;"]+=')  # a GTF has an equals sign only between quotes
_GTF_VALUE = r'\s+(?:"([^"]*)"|([^\s;"]+))'

# The attributes that name a transcript, in order of trust. StringTie adds reference_id, Cufflinks
# oId, and Phytozome pacid. The last two are cross-references, such as RefSeq's to Ensembl.
_IDENTIFIERS = (
    *("ID", "transcript_id", "Name", "transcript_name", "reference_id", "oId", "pacid"),
    *("havana_transcript", "Alias", "Dbxref", "db_xref"),
)
_CROSS_REFERENCE = re.compile(r"(?i)(?:ensembl|genbank|refseq):(.+)")

# The attributes that name the gene where no Parent does, with ids before symbols.
_GENES = ("gene_id", "geneID", "gene_name", "gene")

# These make up most of a GFF3 file, and say nothing of genes.
_PARTS = {"exon", "CDS", "intron", "start_codon", "stop_codon", "five_prime_UTR", "three_prime_UTR"}

# Ensembl writes transcript:ENST00000269305, and RefSeq rna-NM_000546.6.
_TYPE_PREFIX = re.compile(r"^(?:(?i:gene|transcript|m?rna|pseudogene):|(?:gene|rna)-)")

# Each pattern starts with its key, which makes it quick to find, and then looks behind that.
_GTF_PATTERNS = {
    key: re.compile(rf"{key}(?<![^;\s]{key}){_GTF_VALUE}") for key in (*_IDENTIFIERS, *_GENES)
}


class Pairs(NamedTuple):
    """One kind of identifier of transcripts, and the gene beside each. Either may repeat."""

    transcripts: list[Any]
    genes: list[Any]


def without_type(identifier: str) -> str:
    """Return an id without a prefix that only says what type of feature it names."""
    return _TYPE_PREFIX.sub("", identifier)


def read_gff(path: Path, notes: list[str]) -> dict[str, Pairs] | None:
    """Return the pairs under each attribute that names transcripts, or None for another format."""
    decoding: list[str] = []
    with closing(_blocks(path, decoding)) as blocks:
        first = next(blocks, "")
        if not _SIGNATURE.search(first[:_BLOCK_BYTES]):
            return None

        annotation = _Annotation()
        for kind, attributes in _features(chain([first], blocks), path.name, notes):
            if not _IS_GFF3.match(attributes):
                annotation.add_gtf(attributes)
            elif kind not in _PARTS:
                annotation.add_gff3(kind, attributes)

    pairs = annotation.pairs()
    if not pairs:
        raise ValueError(
            f"{path.name} ties no transcript to a gene: that takes transcript_id and gene_id in a "
            "GTF, and in a GFF3 a transcript's own line, with its ID and Parent"
        )

    # The encoding is of no consequence if it touches only the descriptions, which are not read.
    names = chain.from_iterable(chain(*kind) for kind in pairs.values())
    if decoding and isinstance(decoding[0], Guess) and not all(name.isascii() for name in names):
        notes += guess(decoding[0].taken, overrule="a file in UTF-8", doubt=True)
    return pairs


@dataclass
class _Annotation:
    """What the lines so far have said of transcripts and genes."""

    found: dict[str, Pairs] = field(default_factory=lambda: defaultdict(lambda: Pairs([], [])))
    seen: dict[str, str] = field(default_factory=dict)  # the latest gene of a GTF's transcripts
    parents: dict[str, str] = field(default_factory=dict)  # of a GFF3's features below genes

    def add_gtf(self, attributes: str) -> None:
        """Record a line of a GTF, if it is the first of its transcript."""
        transcript = _gtf_value(attributes, "transcript_id")
        if not transcript:
            return
        gene = _gtf_value(attributes, "gene_id")
        if gene is None:
            gene = next(filter(None, (_gtf_value(attributes, key) for key in _GENES)), None)
        if gene is None or self.seen.get(transcript) == gene:
            return

        gene = sys.intern(gene)
        self.seen[transcript] = gene
        self._add("transcript_id", transcript, gene)
        for key in _IDENTIFIERS:
            if key != "transcript_id" and key in attributes:
                self._add(key, _gtf_value(attributes, key), gene)

    def add_gff3(self, kind: str, attributes: str) -> None:
        """Record a line of a GFF3, if it is below a gene or names one."""
        values = _gff3_values(attributes)

        # A gene's Parent would be an operon. Ensembl has typed some transcripts "pseudogene" too.
        if kind.endswith("gene") and "transcript_id" not in values:
            return
        if "Parent" in values:
            genes = values["Parent"]
            if "ID" in values and len(genes) == 1:
                self.parents[values["ID"][0]] = sys.intern(genes[0])
        else:
            genes = next((values[key] for key in _GENES if key in values), [])

        for key in _IDENTIFIERS:
            for identifier in values.get(key, ()):
                for gene in genes:
                    self._add(key, identifier, sys.intern(gene))

    def _add(self, key: str, identifier: str | None, gene: str) -> None:
        if identifier and key.endswith("xref"):
            reference = _CROSS_REFERENCE.fullmatch(identifier)
            identifier = reference[1] if reference else None
        if identifier:
            self.found[key].transcripts.append(identifier)
            self.found[key].genes.append(gene)

    def pairs(self) -> dict[str, Pairs]:
        """Return the pairs by attribute, once every line has been added."""
        is_gtf = bool(self.seen)
        if not is_gtf:
            parents = {parent for pairs in self.found.values() for parent in pairs.genes}
            gene_of = {parent: self._gene_above(parent) for parent in parents}
            for pairs in self.found.values():
                pairs.genes[:] = [gene_of[parent] for parent in pairs.genes]
        return {key: self.found[key] for key in _IDENTIFIERS if key in self.found}

    def _gene_above(self, feature: str) -> str:
        """Climb to the gene, as from a miRNA's primary transcript. A cycle ends the climb."""
        visited = set()
        while feature in self.parents and feature not in visited:
            visited.add(feature)
            feature = self.parents[feature]
        return without_type(feature)


def _gtf_value(attributes: str, key: str) -> str | None:
    """Return the first value of a GTF attribute. Words within another's quotes are no key."""
    pattern = _GTF_PATTERNS[key]
    found = pattern.search(attributes)
    while found and attributes.count('"', 0, found.start()) % 2:
        found = pattern.search(attributes, found.start() + 1)
    if found is None:
        return None
    return (found[1] or found[2] or "").strip()


def _gff3_values(attributes: str) -> dict[str, list[str]]:
    """Return the values of the GFF3 attributes that name a transcript or what it is part of."""
    values = {}
    for attribute in attributes.split(";"):
        key, _, text = attribute.partition("=")
        key = key.strip()
        if key == "Parent" or key in _GTF_PATTERNS:
            # Escapes are undone last, so that %2C and %3B do not part anything.
            values[key] = [unquote(value.strip(' "')) for value in text.split(",")]
    return values


def _features(blocks: Iterator[str], name: str, notes: list[str]) -> Iterator[tuple[str, str]]:
    """Yield each feature's type and attributes, and warn of the lines that are no feature."""
    n_malformed = 0
    first_malformed = 0
    lines = chain.from_iterable(block.removesuffix("\n").split("\n") for block in blocks)
    for number, line in enumerate(lines, start=1):
        if line.startswith(("##FASTA", ">")):  # only sequences follow
            break
        if line.startswith(("#", "track ", "browser ")) or not line.strip():
            continue

        columns = line.split("\t", 8)
        if len(columns) < 9:
            columns = line.split(maxsplit=8)  # an editor may have turned the tabs into spaces
        if len(columns) < 9 or not columns[3].strip().isdigit():
            n_malformed += 1
            first_malformed = first_malformed or number
            continue

        attributes = columns[8].strip()
        if attributes.startswith('"'):  # as a spreadsheet or pandas saves a cell that has quotes
            attributes = attributes[1:-1].replace('""', '"')
        if "\\" in attributes:
            attributes = attributes.replace('\\"', "'")
        yield columns[2], attributes

    if n_malformed:
        notes += warn(
            f"{name}: skipped {counted(n_malformed, 'line')} without the nine columns of a "
            f"feature, first line {first_malformed:,}."
        )


def _blocks(path: Path, notes: list[str]) -> Generator[str, None, None]:
    """Yield a file's text in blocks of whole lines."""
    with closing(_unpacked(path)) as chunks:
        pending = next(chunks, b"")
        if pending.startswith(ZIP) or b"\0" in pending[:100]:
            yield glance(path)  # an archive, or UTF-16, cannot be cut at the byte of a line's end
            return

        for chunk in chunks:
            end = pending.rfind(b"\n") + 1 or pending.rfind(b"\r") + 1 or len(pending)
            yield decode(pending[:end], path.name, notes)
            pending = pending[end:] + chunk
        yield decode(pending, path.name, notes)


def _unpacked(path: Path, look_ahead: bool = True) -> Generator[bytes, None, None]:
    """Yield a file's bytes, decompressed, or raise if there are more than `MOST_BYTES`."""
    too_large = ValueError(
        f"{path.name} holds more than the limit of {MOST_BYTES / 2**30:g} GiB for a GTF or GFF3 "
        "file; keep only its lines of transcripts"
    )
    size = path.stat().st_size
    if size > MOST_BYTES:
        raise too_large

    with path.open("rb") as file:
        stream = decompressed(file)
        look_ahead = look_ahead and path.is_file()  # a pipe cannot be read twice
        n_bytes = 0
        try:
            while chunk := stream.read(_BLOCK_BYTES):
                n_bytes += len(chunk)
                if n_bytes > MOST_BYTES:
                    raise too_large

                # Unpacking is far quicker than parsing, so a file that is on course to pass the
                # limit is measured first.
                if look_ahead and n_bytes * size > MOST_BYTES * file.tell():
                    look_ahead = False
                    for _ in _unpacked(path, look_ahead=False):
                        pass
                yield chunk
        except DAMAGE as error:
            raise ValueError(f"{path.name} is damaged or incomplete: {error}") from None
