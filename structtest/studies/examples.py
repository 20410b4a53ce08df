"""The simulated files that the manual's commands run on."""

import io
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image
from scipy import special

from structtest.core.pixels import to_depth
from structtest.genomics.comparison import compare
from structtest.io.images import open_sample
from structtest.io.writing import write_files
from structtest.studies import settings
from structures.arrays import Floats

_SAMPLES = pd.DataFrame(
    {"group": ["control", "treated"] * 10, "batch": np.repeat(["first", "second"], 10)},
    pd.Index([f"S{k + 1}" for k in range(20)], name="sample"),
)
Files = dict[str, pd.DataFrame | str | bytes]


def write_examples(folder: Path, seed: int) -> list[str]:
    rng = np.random.default_rng(seed)
    files = _genes(rng) | _taxa(rng) | _tables(rng) | _images(rng) | {"samples.csv": _SAMPLES}
    contents = {folder / name: _as_bytes(content, name) for name, content in sorted(files.items())}
    if own := [
        x.name for x, content in contents.items() if x.exists() and x.read_bytes() != content
    ]:
        raise ValueError(f"{folder} already holds another {own[0]}; name a new folder")
    (folder / "images").mkdir(parents=True, exist_ok=True)
    write_files(contents)
    return sorted(files)


def _as_bytes(content: pd.DataFrame | str | bytes, name: str) -> bytes:
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(
            sep="\t" if name.endswith(".tsv") else ",",
            index=bool(content.index.name),
            float_format="%.10g",
        )
    return content.encode() if isinstance(content, str) else content


def _counts(ids: pd.Index, level: float, shifts: Floats, rng: np.random.Generator) -> pd.DataFrame:
    """Correlated through two hidden factors, with a batch effect and uneven depth."""
    n, (treated, second) = len(ids), (_SAMPLES == ["treated", "second"]).to_numpy().T
    logs = rng.normal(level, 1.5, (n, 1)) + rng.normal(0, 0.2, len(treated))
    logs += rng.normal(0, 0.25, (n, 2)) @ rng.normal(size=(2, len(treated)))
    logs += shifts[:, None] * treated + rng.normal(0, 0.1, (n, 1)) * second
    return pd.DataFrame(rng.poisson(np.exp(rng.normal(logs, 0.4))), ids, _SAMPLES.index)


def _genes(rng: np.random.Generator) -> Files:
    genes, number = pd.Index([f"gene{k:04}" for k in range(1200)], name="gene"), np.arange(1200)
    shifts = 0.7 * (number < 60) - 0.7 * ((number >= 300) & (number < 330))
    counts = _counts(genes, 4, shifts * (rng.random(1200) < 0.8), rng)
    tests = compare(counts, _SAMPLES, "group", method="bh").to_frame()
    stanzas = ["[Term]\nid: EX:0000100\nname: any process\n"]
    stanzas += [
        f"[Term]\nid: EX:000020{k}\nname: process {'ABCD'[k]}\nis_a: EX:0000100\n" for k in range(4)
    ]
    stanzas += [
        f"[Term]\nid: EX:00003{k:02}\nname: pathway {k + 1}\nis_a: EX:000020{k // 10}\n"
        for k in range(40)
    ]
    return {
        "counts.csv": counts,
        "deseq2.csv": pd.DataFrame(
            {
                "baseMean": counts.mean(axis=1),
                "log2FoldChange": tests["estimate"],
                "pvalue": tests["pvalue"],
            }
        ),
        "annotations.csv": pd.DataFrame({"term": [f"EX:00003{k // 30:02}" for k in number]}, genes),
        "ontology.obo": "\n".join(stanzas),
    }


def _taxa(rng: np.random.Generator) -> Files:
    ids, number = pd.Index([f"ASV{k:03}" for k in range(256)], name="feature"), np.arange(256)
    shifts = 0.7 * (number // 16 == 2) - 0.8 * (number // 8 == 21)
    counts, nested = _counts(ids, 2.5, shifts, rng), ids.tolist()
    while len(nested) > 1:
        nested = [f"({a},{b})" for a, b in zip(nested[::2], nested[1::2], strict=True)]
    lineages = [
        f"k__Bacteria; p__Phylum{k // 128 + 1}; c__Class{k // 64 + 1}; o__Order{k // 32 + 1}; "
        f"f__Family{k // 16 + 1}; g__Genus{k // 4 + 1}"
        for k in number
    ]
    taxonomy = pd.DataFrame({"Taxon": lineages}, ids)
    return {
        "taxa.csv": counts,
        "tree.nwk": f"{nested[0]};\n",
        "taxonomy.tsv": taxonomy,
        "asvs.tsv": taxonomy.assign(pvalue=2 * special.ndtr(-np.abs(rng.normal(5 * shifts)))),
    }


def _tables(rng: np.random.Generator) -> Files:
    nodes = pd.Index([f"n{k}" for k in range(1000)], name="node")
    coded = np.array(list(itertools.product([-1, 1], repeat=4)))
    runs = pd.DataFrame(
        [160, 30, 2, 300] + coded * [20, 10, 1, 100], columns=["temp", "time", "catalyst", "speed"]
    )
    runs["yield"] = rng.normal(
        60 + 5 * coded[:, 0] + 3 * coded[:, 2] - 3 * coded[:, 0] * coded[:, 2]
    ).round(1)
    survey = pd.DataFrame(
        {"age": rng.integers(18, 80, 600), "size": rng.choice(["small", "medium", "large"], 600)}
    )
    rich = survey["age"].between(35, 65) & (survey["size"] != "small")
    return {
        "nodes.csv": pd.DataFrame({"pvalue": settings.tree("bfs", 1).draw(rng).p}, nodes),
        "edges.csv": pd.DataFrame({"parent": nodes[np.arange(999) // 2], "child": nodes[1:]}),
        "runs.csv": runs,
        "survey.csv": survey.assign(income=rng.normal(40 + 30 * rich, 10).round()),
    }


def _images(rng: np.random.Generator) -> Files:
    def png(values: Floats) -> bytes:
        Image.fromarray(to_depth(values, np.dtype(np.uint8))).save(buffer := io.BytesIO(), "PNG")
        return buffer.getvalue()

    camera, aero = (1.0 * open_sample(name).values[64:320, 128:384] for name in ("camera", "aero"))
    clean = 40 + 0.7 * camera  # leaves room for the noise
    return {
        "scan.png": png(rng.normal(clean, 15)),
        "truth.png": png(clean),
        "images/aero.png": png(aero[:128, :128]),
        "signal.csv": pd.DataFrame({"value": rng.normal(np.repeat([0.0, 4, 1, 6], 256))}),
    }
