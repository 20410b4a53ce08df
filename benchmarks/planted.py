"""Planted signals on real noise: one group of a real study, split at random."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import DATA

import structtest as st


class Source(NamedTuple):
    """Where a real study is kept, and which of its samples serve as noise."""

    folder: str
    file: str
    group: str  # within which nothing differs
    samples: int  # that are drawn from that group


class Draw(NamedTuple):
    """A study of the groups a and b, with what was planted in it."""

    values: pd.DataFrame
    sheet: pd.DataFrame
    tree: st.Tree | None
    truth: np.ndarray  # whether each feature differs
    options: dict  # for `compare`
    clades: list  # the rows of the tips of each planted clade


STUDIES = {
    "gevers": Source("microbiome", "counts", group="control", samples=60),
    "combo": Source("microbiome", "counts", group="Low", samples=48),
    "throat": Source("microbiome", "counts", group="NonSmoker", samples=32),
    "vandeputte": Source("microbiome", "counts", group="Healthy", samples=66),
    "gingival": Source("microbiome", "counts", group="subgingival", samples=38),
    "golub": Source("expression", "values", group="ALL", samples=26),
    "yeast": Source("expression", "counts", group="WT", samples=12),
    "bottomly": Source("expression", "counts", group="B6", samples=10),
}
GENES = 2000  # that are drawn from a study of expression

# The variants of a study of counts, by what happens in group b.
KEPT = {"thinned": 0.2, "a little thinned": 2 / 3}  # the share of the reads that is kept
ABUNDANT = {"abundant": 10, "the most abundant": 1}  # how many of the commonest taxa rise
MOVED = {"rising": (0.2, 0), "falling": (0, 0.2), "dense": (0.2, 0.2)}  # the shares up and down


@functools.cache
def load(name):
    """Return a real study's values, its sample sheet, and its tree or None."""
    source = STUDIES[name]
    folder = DATA / source.folder
    values = pd.read_csv(folder / f"{name}_{source.file}.csv.gz", index_col=0, dtype={0: str})

    sheet = pd.read_csv(folder / f"{name}_samples.csv", index_col=0, dtype={0: str})
    if name == "yeast":
        sheet = sheet[sheet["bad_replicate"] == "no"]
    sheet = sheet.rename(columns={"status": "group", "site": "group", "strain": "group"})

    tree_path = folder / f"{name}_tree.nwk"
    tree = st.Tree.from_newick(tree_path) if tree_path.exists() else None
    return values.rename(index=str), sheet.rename(index=str), tree


@functools.cache
def tips_by_clade(name):
    """Return, for each node of a study's tree, the rows of the features at or below it."""
    import networkx as nx

    values, _, tree = load(name)
    graph = tree.to_networkx()
    return {
        node: np.flatnonzero(values.index.isin(nx.descendants(graph, node) | {node}))
        for node in graph
    }


def on_log_scale(name, raw):
    """Return a study's values on a scale where a difference can be added."""
    if name == "golub":
        return raw
    if name == "yeast":
        depths = raw.sum()
        scaled = raw / depths * depths.mean()
        is_expressed = scaled.mean(axis=1) > 5
        return np.log2(scaled[is_expressed] + 0.5)

    logs = np.log(raw + 0.5)
    return logs - logs.mean()


def first_loadings(values):
    """Return each feature's loading on the first principal component of their correlations."""
    centred = values - values.mean(axis=1, keepdims=True)
    standardised = centred / centred.std(axis=1, keepdims=True)
    return np.linalg.svd(standardised, full_matrices=False).U[:, 0]


def draw_signals(name, shape, values, rng):
    """Return each feature's expected z, and the planted clades."""
    n_features = len(values)
    sizes = np.zeros(n_features)
    signs = rng.choice([-1, 1], n_features)
    clades = []

    if shape == "null":
        pass
    elif shape == "sparse":
        sizes[rng.choice(n_features, 5, replace=False)] = 5
    elif shape == "dense":
        is_signal = rng.random(n_features) < 0.4
        sizes = is_signal * rng.uniform(1, 5, n_features)
    elif shape == "aligned":
        # The signals look like the strongest hidden factor.
        loadings = first_loadings(values)
        is_loaded = np.abs(loadings) >= np.quantile(np.abs(loadings), 0.8)
        sizes = 3.0 * is_loaded * (rng.random(n_features) < 0.7)
        signs = np.sign(loadings)
    elif STUDIES[name].folder == "microbiome":
        # Most tips of four clades move, each clade in one direction.
        eligible = [tips for tips in tips_by_clade(name).values() if 8 <= len(tips) <= 30]
        clades = [eligible[index] for index in rng.choice(len(eligible), 4, replace=False)]
        for tips in clades:
            sizes[tips] = 2.5 * (rng.random(len(tips)) < 0.8)
            signs[tips] = signs[tips[0]]
    else:
        # The more a gene is expressed, the likelier it is to differ.
        quantile = values.mean(axis=1).argsort().argsort() / n_features
        sizes = 3.0 * (rng.random(n_features) < 0.3 * quantile**3)
    return sizes * signs, clades


def fold_changes(variant, counts, rng):
    """Return the factor by which each taxon is multiplied in group b."""
    if variant in ABUNDANT:
        rank = np.argsort(np.argsort(-counts.sum(axis=1)))
        return np.where(rank < ABUNDANT[variant], 4.0, 1)
    if variant in MOVED:
        up, down = MOVED[variant]
        return rng.choice([8, 1 / 8, 1], len(counts), p=[up, down, 1 - (up + down)])
    return np.ones(len(counts))


def plant_in_counts(table, sheet, tree, variant, rng):
    """Return a draw in which group b has fewer reads, or other abundances."""
    counts = table.to_numpy(copy=True)
    in_b = (sheet["group"] == "b").to_numpy()
    if variant in KEPT:
        counts[:, in_b] = rng.binomial(counts[:, in_b], KEPT[variant])

    folds = fold_changes(variant, counts, rng)
    differs = folds != 1
    if differs.any():
        # The reads are drawn again at the same depth, so the other taxa's shares move too.
        abundances = counts * np.where(in_b, folds[:, None], 1)
        shares = abundances / abundances.sum(axis=0)
        counts = rng.multinomial(counts.sum(axis=0), shares.T).T

    values = pd.DataFrame(counts, table.index, sheet.index)
    return Draw(values, sheet, tree, truth=differs, options={}, clades=[])


def plant_in_logs(table, sheet, expected_z, variant, rng):
    """Return values with differences added, their sheet, and the options that analyse them."""
    values = table.to_numpy(copy=True)
    n_features, n_samples = values.shape
    in_b = (sheet["group"] == "b").to_numpy()
    spread = values.std(axis=1, ddof=1)[:, None]
    values += expected_z[:, None] * spread * np.sqrt(1 / in_b.sum() + 1 / (~in_b).sum()) * in_b

    options = {"transform": "none"}
    if variant == "paired":
        n_pairs = n_samples // 2
        sheet = sheet.assign(subject=np.arange(n_samples) % n_pairs)
        values += np.tile(spread * rng.normal(size=(n_features, n_pairs)), 2)
        options["subject"] = "subject"
    elif variant == "covariate":
        age = rng.normal(0.8 * in_b)
        sheet = sheet.assign(age=age)
        values += spread * rng.normal(0, 0.7, (n_features, 1)) * age
        options["adjust"] = "age"
    return pd.DataFrame(values, table.index, sheet.index), sheet, options


def correlated_module(rng):
    """Return a simulated draw of 12 a side, where 70 of 100 features that correlate by 0.8 rise.

    The other 900 features are independent.
    """
    in_b = np.arange(24) >= 12
    differs = np.arange(1000) < 70
    values = rng.normal(size=(1000, 24))
    values[:100] = np.sqrt(0.2) * values[:100] + np.sqrt(0.8) * rng.normal(size=24)
    std_error = np.sqrt(4 / 24)
    values += 3 * std_error * np.outer(differs, in_b)

    return Draw(
        values=pd.DataFrame(values),
        sheet=pd.DataFrame({"group": np.where(in_b, "b", "a")}),
        tree=None,
        truth=differs,
        options={"transform": "none"},
        clades=[],
    )


def draw(name, kind, rng):
    """Return a random split of a study's null group, with signals planted.

    `kind` is "counts" or a shape of signals (see `draw_signals`). A variant may follow, as in
    "counts, thinned" or "planted, paired".
    """
    if name == "module":
        return correlated_module(rng)

    source = STUDIES[name]
    raw, all_samples, tree = load(name)
    shape, _, variant = kind.partition(", ")

    n_samples = 6 if variant == "3 a side" else source.samples
    n_in_a = 3 * n_samples // 4 if variant == "unequal" else n_samples // 2
    pool = all_samples.index[all_samples["group"] == source.group]
    chosen = rng.choice(pool, n_samples, replace=False)
    sheet = pd.DataFrame({"group": np.where(np.arange(n_samples) < n_in_a, "a", "b")}, chosen)

    table = raw[chosen] if shape == "counts" else on_log_scale(name, raw[pool])[chosen]
    if source.folder == "expression":
        table = table.iloc[np.sort(rng.choice(len(table), GENES, replace=False))]
    if shape == "counts":
        return plant_in_counts(table, sheet, tree, variant, rng)

    expected_z, clades = draw_signals(name, shape, table.to_numpy(), rng)
    values, sheet, options = plant_in_logs(table, sheet, expected_z, variant, rng)
    if variant == "no tree":
        tree = None
    return Draw(values, sheet, tree, truth=expected_z != 0, options=options, clades=clades)
