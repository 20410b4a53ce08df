"""The simulated files that the manual's commands run on.

All the files are drawn from one generator, and the manual shows answers from them. A new draw must
therefore come after all the present ones.
"""

import io
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image
from scipy import special

from structtest.core.pixels import to_depth
from structtest.genomics.compare import compare
from structtest.io.images import open_sample
from structtest.io.parsing.tiffs import write_tiff
from structtest.io.writing import write_files
from structtest.studies import settings
from structures.arrays import Floats

Files = dict[str, pd.DataFrame | str | bytes]  # the content of each, by name

# The sample sheet of the genes, the taxa and the transcripts.
_SAMPLES = pd.DataFrame(
    {"group": ["control", "treated"] * 10, "batch": np.repeat(["first", "second"], 10)},
    index=pd.Index([f"S{number}" for number in range(1, 21)], name="sample"),
)
_IS_TREATED = (_SAMPLES["group"] == "treated").to_numpy()
_IS_SECOND_BATCH = (_SAMPLES["batch"] == "second").to_numpy()


def write_examples(folder: Path, seed: int) -> list[str]:
    """Write the files into a folder, and return their names. No other content is overwritten."""
    makers = (
        _genes,
        _taxa,
        _factorial,
        _survey_and_tree,
        _images,
        _trial,
        _response_surface,
        _boards,
        _microscope,
        _field,
        _isoforms,
    )
    rng = np.random.default_rng(seed)
    files: Files = {"samples.csv": _SAMPLES}
    for make in makers:
        files.update(make(rng))

    contents = {folder / name: _as_bytes(files[name], name) for name in sorted(files)}
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise ValueError(f"{folder} already holds another {path.name}; name a new folder")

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


def _counts(
    features: pd.Index, log_level: float, effects: Floats, rng: np.random.Generator
) -> pd.DataFrame:
    """Return counts by feature and sample, where the treatment adds `effects` to the logs."""
    n_features = len(features)
    n_samples = len(_SAMPLES)
    baselines = rng.normal(log_level, 1.5, (n_features, 1))
    log_depths = rng.normal(0, 0.2, n_samples)
    log_means = baselines + log_depths

    # Two hidden factors make the features correlated.
    loadings = rng.normal(0, 0.25, (n_features, 2))
    log_means += loadings @ rng.normal(size=(2, n_samples))

    batch_effects = rng.normal(0, 0.1, (n_features, 1))
    log_means += effects[:, None] * _IS_TREATED + batch_effects * _IS_SECOND_BATCH

    counts = rng.poisson(np.exp(rng.normal(log_means, 0.4)))
    return pd.DataFrame(counts, index=features, columns=_SAMPLES.index)


def _genes(rng: np.random.Generator) -> Files:
    """Return 1,200 genes in pathways of 30. Most genes rise in two pathways, and fall in one."""
    numbers = np.arange(1200)
    genes = pd.Index([f"gene{number:04}" for number in numbers], name="gene")
    pathways = numbers // 30
    effects = 0.7 * (pathways < 2) - 0.7 * (pathways == 10)
    responds = rng.random(len(genes)) < 0.8
    counts = _counts(genes, log_level=4, effects=effects * responds, rng=rng)

    tests = compare(counts, _SAMPLES, "group", method="bh").to_frame()
    like_deseq2 = {
        "baseMean": counts.mean(axis=1),
        "log2FoldChange": tests["estimate"],
        "pvalue": tests["pvalue"],
    }
    terms = [f"EX:00003{pathway:02}" for pathway in pathways]
    return {
        "counts.csv": counts,
        "deseq2.csv": pd.DataFrame(like_deseq2),
        "annotations.csv": pd.DataFrame({"term": terms}, index=genes),
        "ontology.obo": _ontology(),
    }


def _ontology() -> str:
    """Return an OBO file with a root, four processes, and ten pathways in each."""
    stanzas = ["[Term]\nid: EX:0000100\nname: any process\n"]
    for process, letter in enumerate("ABCD"):
        stanzas.append(
            f"[Term]\nid: EX:000020{process}\nname: process {letter}\nis_a: EX:0000100\n"
        )
    for pathway in range(40):
        stanzas.append(
            f"[Term]\nid: EX:00003{pathway:02}\nname: pathway {pathway + 1}\n"
            f"is_a: EX:000020{pathway // 10}\n"
        )
    return "\n".join(stanzas)


def _taxa(rng: np.random.Generator) -> Files:
    """Return 256 taxa on a balanced tree. A clade of 16 rises, and one of 8 falls."""
    numbers = np.arange(256)
    taxa = pd.Index([f"ASV{number:03}" for number in numbers], name="feature")
    effects = 0.9 * (numbers // 16 == 2) - 1.0 * (numbers // 8 == 21)
    counts = _counts(taxa, log_level=2.5, effects=effects, rng=rng)
    pvalues = 2 * special.ndtr(-np.abs(rng.normal(5 * effects)))

    # Neighbours are paired in Newick's brackets until one clade is left.
    clades = taxa.tolist()
    while len(clades) > 1:
        pairs = zip(clades[::2], clades[1::2], strict=True)
        clades = [f"({left},{right})" for left, right in pairs]

    lineages = [
        f"k__Bacteria; p__Phylum{number // 128 + 1}; c__Class{number // 64 + 1}; "
        f"o__Order{number // 32 + 1}; f__Family{number // 16 + 1}; g__Genus{number // 4 + 1}"
        for number in numbers
    ]
    taxonomy = pd.DataFrame({"Taxon": lineages}, index=taxa)
    return {
        "taxa.csv": counts,
        "tree.nwk": f"{clades[0]};\n",
        "taxonomy.tsv": taxonomy,
        "asvs.tsv": taxonomy.assign(pvalue=pvalues),
    }


def _factorial(rng: np.random.Generator) -> Files:
    """Return an unreplicated 2^4 design, in which two factors and their interaction act."""
    coded = np.array(list(itertools.product([-1, 1], repeat=4)))
    centres = [160, 30, 2, 300]
    half_ranges = [20, 10, 1, 100]
    runs = pd.DataFrame(
        centres + coded * half_ranges, columns=["temp", "time", "catalyst", "speed"]
    )

    temp, _, catalyst, _ = coded.T
    runs["yield"] = rng.normal(60 + 5 * temp + 3 * catalyst - 3 * temp * catalyst).round(1)
    return {"runs.csv": runs}


def _survey_and_tree(rng: np.random.Generator) -> Files:
    """Return a survey with one rich subgroup, and p-values on a binary tree of 1,000 nodes."""
    survey = pd.DataFrame(
        {"age": rng.integers(18, 80, 600), "size": rng.choice(["small", "medium", "large"], 600)}
    )
    pvalues = settings.tree("bfs", 2).draw(rng).p
    is_rich = survey["age"].between(35, 65) & (survey["size"] != "small")
    survey["income"] = rng.normal(40 + 30 * is_rich, 10).round()

    nodes = pd.Index([f"n{number}" for number in range(1000)], name="node")
    return {
        "nodes.csv": pd.DataFrame({"pvalue": pvalues}, index=nodes),
        "edges.csv": pd.DataFrame({"parent": nodes[np.arange(999) // 2], "child": nodes[1:]}),
        "survey.csv": survey,
    }


def _images(rng: np.random.Generator) -> Files:
    """Return a noisy photograph with its original, a clean one in a folder, and a noisy signal."""
    camera = open_sample("camera").values[64:320, 128:384].astype(float)
    aero = open_sample("aero").values[64:192, 128:256].astype(float)
    clean = 40 + 0.7 * camera  # leaves room for the noise
    steps = np.repeat([0.0, 4, 1, 6], 256)
    return {
        "scan.png": _as_png(rng.normal(clean, 15)),
        "truth.png": _as_png(clean),
        "images/aero.png": _as_png(aero),
        "signal.csv": pd.DataFrame({"value": rng.normal(steps)}),
    }


def _as_png(values: Floats) -> bytes:
    buffer = io.BytesIO()
    Image.fromarray(to_depth(values, np.dtype(np.uint8))).save(buffer, "PNG")
    return buffer.getvalue()


def _trial(rng: np.random.Generator) -> Files:
    """Return 16 people at three visits. Genes follow the arm, the week, or the week in one arm."""
    n_people = 16
    n_visits = 3 * n_people
    person = np.arange(n_visits) // 3
    week = np.tile([0, 2, 4], n_people)
    on_drug = person % 2
    visits = pd.DataFrame(
        {
            "person": [f"P{number + 1}" for number in person],
            "arm": np.where(on_drug, "drug", "placebo"),
            "week": week,
            "age": rng.integers(20, 70, n_people)[person],
            "run": rng.permutation(n_visits) % 4 + 1,
            "cells": np.rint(rng.lognormal(20 - 0.4 * on_drug, 0.1)),
        },
        index=pd.Index([f"V{number + 1}" for number in range(n_visits)], name="sample"),
    )

    genes = pd.Index([f"gene{number:03}" for number in range(300)], name="gene")
    baselines = rng.normal(5, 1, (len(genes), 1))
    person_effects = rng.normal(0, 0.3, (len(genes), n_people))
    log_means = baselines + person_effects[:, person]
    log_means[:15] += 1.2 * on_drug
    log_means[15:30] += 0.3 * week
    log_means[30:45] += 0.3 * week * on_drug

    counts = rng.poisson(np.exp(rng.normal(log_means, 0.2)))
    return {
        "trial.csv": pd.DataFrame(counts, index=genes, columns=visits.index),
        "visits.csv": visits,
    }


def _response_surface(rng: np.random.Generator) -> Files:
    """Return a process with a summit: a square with centre points, and then with axial runs too."""
    corners = list(itertools.product([-1, 1], repeat=2)) * 2
    centre_points = np.zeros((4, 2))
    axial_points = 1.4 * np.vstack([np.eye(2), -np.eye(2)])
    temp, catalyst = np.vstack([corners, centre_points, axial_points]).T  # in coded units

    runs = pd.DataFrame({"temp": 180 + 10 * temp, "catalyst": 3 + 0.5 * catalyst})
    mean_yield = 82 + 2 * temp + 1.5 * catalyst - 2.5 * temp**2 - 1.5 * catalyst**2
    runs["yield"] = rng.normal(mean_yield, 0.4).round(1)

    scatter = 0.4 * np.sin(np.arange(len(runs)) ** 2)  # like noise, but it takes no draw
    cost = (25 + 3 * temp + catalyst + scatter).round(1)
    return {
        "square.csv": runs[: -len(axial_points)],
        "surface.csv": runs,
        "blend.csv": runs.assign(cost=cost),
    }


def _boards(rng: np.random.Generator) -> Files:
    """Return counts of faults in a 2^3 design with three replicates."""
    cells = list(itertools.product([1, 2], ["no", "yes"], [5, 9]))
    boards = pd.DataFrame(cells * 3, columns=["flux", "preheat", "speed"])
    mean_faults = np.where(boards["preheat"] == "no", 9, 3) * boards["flux"]
    boards["faults"] = rng.poisson(mean_faults)
    return {"boards.csv": boards}


def _microscope(rng: np.random.Generator) -> Files:
    """Return three planes of glowing rings, in photon counts, with a pixel of 0.1 micrometres."""
    rows, columns = np.indices((192, 192))
    rings = rng.uniform(low=[0, 0, 9], high=[192, 192, 26], size=(22, 3))

    planes = []
    for scale in (0.8, 1, 0.9):  # of the rings, in each plane
        glow = np.zeros(rows.shape)
        for row, column, radius in rings:
            off_the_ring = np.hypot(rows - row, columns - column) - scale * radius
            glow += 14 * np.exp(-(off_the_ring**2) / 5)
        planes.append(2 + glow)
    photons = rng.poisson(planes).astype(np.uint16)

    calibration = {"resolution": [10, 10], "unit": 1, "imagej": {"unit": "um", "spacing": 0.5}}
    buffer = io.BytesIO()
    write_tiff(buffer, photons, "ZYX", calibration, None)
    return {"cells.tif": buffer.getvalue()}


def _field(rng: np.random.Generator) -> Files:
    """Return a field trial of three ways to water and two varieties, in four blocks."""
    cells = itertools.product(range(1, 5), ["dry", "drip", "flood"], ["old", "new"])
    plots = pd.DataFrame(cells, columns=["rep", "water", "variety"])
    gain = 6 * (plots["water"] != "dry") + 3 * (plots["variety"] == "new") + plots["rep"]
    plots["yield"] = rng.normal(40 + gain).round(1)
    return {"field.csv": plots}


def _isoforms(rng: np.random.Generator) -> Files:
    """Return 300 genes of three transcripts. In 20, the treatment swaps the first two's shares."""
    n_genes = 300
    # Both arrays have the shape (genes, samples, transcripts).
    usage = rng.dirichlet([9, 4, 3], (n_genes, 1)).repeat(len(_SAMPLES), axis=1)
    usage[:20, _IS_TREATED] = usage[:20, _IS_TREATED][..., [1, 0, 2]]
    means = rng.lognormal(5.5, 1, (n_genes, 1, 1)) * rng.gamma(40 * usage) / 40

    genes = [f"gene{number:03}" for number in range(n_genes)]
    names = [f"{gene}-{isoform}" for gene in genes for isoform in (1, 2, 3)]
    transcripts = pd.Index(names, name="transcript")
    counts = rng.poisson(means).transpose(0, 2, 1).reshape(len(transcripts), -1)
    return {
        "transcripts.csv": pd.DataFrame(counts, index=transcripts, columns=_SAMPLES.index),
        "tx2gene.csv": pd.DataFrame({"gene": np.repeat(genes, 3)}, index=transcripts),
    }
