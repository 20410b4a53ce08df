"""Planted signals on real noise: one group of a real study, split at random."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import DATA

import structtest as st

STUDIES = {  # folder, file, the group in which nothing differs, and the samples drawn from it
    "gevers": ("microbiome", "counts", "control", 60),
    "combo": ("microbiome", "counts", "Low", 48),
    "throat": ("microbiome", "counts", "NonSmoker", 32),
    "vandeputte": ("microbiome", "counts", "Healthy", 66),
    "gingival": ("microbiome", "counts", "subgingival", 38),
    "golub": ("expression", "values", "ALL", 26),
    "yeast": ("expression", "counts", "WT", 12),
    "bottomly": ("expression", "counts", "B6", 10),
}
KEPT = {"thinned": 0.2, "a little thinned": 2 / 3}  # of one group's reads
ABUNDANT = {"abundant": 10, "the most abundant": 1}  # so many taxa rise
MOVED = {"rising": (0.2, 0), "falling": (0, 0.2), "dense": (0.2, 0.2)}  # the taxa up and down


class Draw(NamedTuple):
    values: pd.DataFrame
    sheet: pd.DataFrame
    tree: st.Tree | None
    truth: np.ndarray
    options: dict
    clades: list


@functools.cache
def load(name):
    folder, kind, *_ = STUDIES[name]
    values = pd.read_csv(DATA / folder / f"{name}_{kind}.csv.gz", index_col=0, dtype={0: str})
    sheet = pd.read_csv(DATA / folder / f"{name}_samples.csv", index_col=0, dtype={0: str})
    sheet = sheet[sheet["bad_replicate"] == "no"] if name == "yeast" else sheet
    sheet = sheet.rename(columns={"status": "group", "site": "group", "strain": "group"})
    path = DATA / folder / f"{name}_tree.nwk"
    tree = st.Tree.from_newick(path) if path.exists() else None
    return values.rename(index=str), sheet.rename(index=str), tree


@functools.cache
def tips_by_clade(name):
    import networkx as nx

    values, _, tree = load(name)
    graph = tree.to_networkx()
    return {x: np.flatnonzero(values.index.isin(nx.descendants(graph, x) | {x})) for x in graph}


def transformed(name, raw):
    if name == "golub":
        return raw
    if name == "yeast":
        scaled = raw / raw.sum() * raw.sum().mean()
        return np.log2(scaled[scaled.mean(axis=1) > 5] + 0.5)
    return np.log(raw + 0.5) - np.log(raw + 0.5).mean()


def signals(name, kind, values, rng):
    """Each feature's expected z, and the planted clades."""
    m = len(values)
    z, signs, clades = np.zeros(m), rng.choice([-1, 1], m), []
    if kind == "null":
        pass
    elif kind == "sparse":
        z[rng.choice(m, 5, replace=False)] = 5
    elif kind == "dense":
        z = (rng.random(m) < 0.4) * rng.uniform(1, 5, m)
    elif kind == "aligned":
        centred = values - values.mean(axis=1, keepdims=True)
        loading = np.linalg.svd(centred / centred.std(axis=1, keepdims=True), False)[0][:, 0]
        top = np.abs(loading) >= np.quantile(np.abs(loading), 0.8)
        z, signs = 3.0 * top * (rng.random(m) < 0.7), np.sign(loading)
    elif STUDIES[name][0] == "microbiome":
        eligible = [tips for tips in tips_by_clade(name).values() if 8 <= len(tips) <= 30]
        clades = [eligible[k] for k in rng.choice(len(eligible), 4, replace=False)]
        for tips in clades:
            z[tips], signs[tips] = 2.5 * (rng.random(len(tips)) < 0.8), signs[tips[0]]
    else:
        rank = values.mean(axis=1).argsort().argsort() / m
        z = 3.0 * (rng.random(m) < 0.3 * rank**3)
    return z * signs, clades


def changes(twist, counts, rng):
    """By what each taxon is multiplied in one group, before the reads are drawn again."""
    if twist in ABUNDANT:
        return np.where(np.argsort(np.argsort(-counts.sum(axis=1))) < ABUNDANT[twist], 4.0, 1)
    if twist in MOVED:
        return rng.choice([8, 1 / 8, 1], len(counts), p=[*MOVED[twist], 1 - sum(MOVED[twist])])
    return np.ones(len(counts))


def module(rng):
    """Of 100 features that correlate by 0.8, 70 rise. The other 900 are independent; 12 a side."""
    x, second, truth = rng.normal(size=(1000, 24)), np.arange(24) >= 12, np.arange(1000) < 70
    x[:100] = np.sqrt(0.2) * x[:100] + np.sqrt(0.8) * rng.normal(size=24)
    x += 3 * np.sqrt(4 / 24) * np.outer(truth, second)
    sheet = pd.DataFrame({"group": np.where(second, "b", "a")})
    return Draw(pd.DataFrame(x), sheet, None, truth, {"transform": "none"}, [])


def draw(name, kind, rng):
    """`kind` is a shape of signals, or "counts" with a change, then ", " and a change of design."""
    if name == "module":
        return module(rng)
    raw, sheet, tree = load(name)
    kind, _, twist = kind.partition(", ")
    n = 6 if twist == "3 a side" else STUDIES[name][3]
    pool = sheet.index[sheet["group"] == STUDIES[name][2]]
    chosen = rng.choice(pool, n, replace=False)
    second = np.arange(n) >= (3 * n // 4 if twist == "unequal" else n // 2)
    sheet = pd.DataFrame({"group": np.where(second, "b", "a")}, chosen)
    values = raw[chosen] if kind == "counts" else transformed(name, raw[pool])[chosen]
    if STUDIES[name][0] == "expression":
        values = values.iloc[np.sort(rng.choice(len(values), 2000, replace=False))]
    x, truth = values.to_numpy(copy=True), np.zeros(len(values), bool)
    if kind == "counts":
        if twist in KEPT:
            x[:, second] = rng.binomial(x[:, second], KEPT[twist])
        elif (truth := (folds := changes(twist, x, rng)) != 1).any():
            shares = x * np.where(second, folds[:, None], 1)
            x = rng.multinomial(x.sum(axis=0), (shares / shares.sum(axis=0)).T).T
        return Draw(pd.DataFrame(x, values.index, chosen), sheet, tree, truth, {}, [])
    (z, clades), options = signals(name, kind, x, rng), {"transform": "none"}
    spread, tree = x.std(axis=1, ddof=1)[:, None], None if twist == "no tree" else tree
    x += z[:, None] * spread * np.sqrt(1 / second.sum() + 1 / (~second).sum()) * second
    if twist == "paired":
        sheet["subject"], options["subject"] = np.arange(n) % (n // 2), "subject"
        x += np.tile(spread * rng.normal(size=(len(x), n // 2)), 2)
    elif twist == "covariate":
        sheet["age"], options["adjust"] = rng.normal(0.8 * second), "age"
        x += spread * rng.normal(0, 0.7, (len(x), 1)) * sheet["age"].to_numpy()
    return Draw(pd.DataFrame(x, values.index, chosen), sheet, tree, z != 0, options, clades)
