"""Time and memory to find transcripts' genes in a GTF as large as the human one, and to refuse one.

`python benchmarks/annotations.py [GB]`. The targets, for 2 GB unpacked, are 60 s and 500 MB.
"""

import gzip
import resource
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from structtest.io.genes import with_genes
from structtest.io.parsing.gff import MOST_BYTES

PER_GENE = 5
PARTS = ("transcript", *["exon", "CDS"] * 5)  # GENCODE has about 11 lines for a transcript
SHEET = pd.DataFrame({"group": ["a", "b"] * 3}, index=list("uvwxyz"))


def transcript_lines(number: int) -> bytes:
    """Return the lines of one transcript, with GENCODE's attributes."""
    gene = number // PER_GENE
    attributes = (
        f'gene_id "ENSG{gene:011}.7"; transcript_id "ENST{number:011}.2"; '
        f'gene_type "protein_coding"; gene_name "SYM{gene}"; transcript_type "protein_coding"; '
        f'transcript_name "SYM{gene}-{201 + number % PER_GENE}"; level 2; '
        f'protein_id "ENSP{number:011}.1"; transcript_support_level "1"; tag "basic"; '
        f'havana_gene "OTTHUMG{gene:011}.3"; havana_transcript "OTTHUMT{number:011}.1";'
    )
    lines = (
        f"chr1\tHAVANA\t{part}\t{number + 1}\t{number + 900}\t.\t+\t.\t{attributes} "
        f'exon_number {place}; exon_id "ENSE{number:09}{place:02}.1";\n'
        for place, part in enumerate(PARTS)
    )
    return "".join(lines).encode()


def write_gtf(path: Path, n_bytes: float) -> int:
    """Write a compressed GTF that unpacks to `n_bytes`, and return its number of transcripts."""
    n_transcripts = 0
    with gzip.open(path, "wb", compresslevel=1) as file:
        while file.tell() < n_bytes:
            file.write(transcript_lines(n_transcripts))
            n_transcripts += 1
    return n_transcripts


def report(label: str, wall: float, cpu: float) -> None:
    """Print the times since `wall` and `cpu`, and the peak memory of the whole process."""
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    print(
        f"{label}: {time.perf_counter() - wall:.0f} s, {time.process_time() - cpu:.0f} s of CPU, "
        f"{peak / 1e6:.0f} MB at the peak",
        flush=True,
    )


def main(gigabytes: float) -> None:
    """Look up every transcript of a large file, and then offer a file that is past the limit."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "genes.gtf.gz"
        n_transcripts = write_gtf(path, gigabytes * 1e9)
        ids = [f"ENST{number:011}.2" for number in range(n_transcripts)]
        reads = np.random.default_rng(0).poisson(50, (n_transcripts, len(SHEET)))
        counts = pd.DataFrame(reads, index=ids, columns=SHEET.index)

        wall, cpu = time.perf_counter(), time.process_time()
        _, genes = with_genes(counts, SHEET, path)
        report(f"{gigabytes:g} GB, {n_transcripts:,} transcripts", wall, cpu)
        assert all(gene == f"ENSG{k // PER_GENE:011}.7" for k, gene in enumerate(genes))

        # Files of gzip may be joined end to end.
        too_large = Path(folder) / "joined.gtf.gz"
        with too_large.open("wb") as joined:
            for _ in range(int(MOST_BYTES / (gigabytes * 1e9)) + 1):
                with path.open("rb") as part:
                    shutil.copyfileobj(part, joined)

        wall, cpu = time.perf_counter(), time.process_time()
        try:
            with_genes(counts[:100], SHEET, too_large)
        except ValueError as error:
            report(f"Refused ({error})", wall, cpu)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 2)
