"""Small studies for the tests of `compare`."""

import numpy as np
import pandas as pd

PLAIN = {"method": "bh", "transform": "none", "latent": 0}
SETS = {f"set{k}": [f"g{j}" for j in range(5 * k, 5 * k + 10)] for k in range(7)}


def study(n=12, m=200, signals=20, seed=0, shift=1.2, shared=0.0):
    """Counts, which a hidden factor of the strength `shared` makes correlated."""
    rng = np.random.default_rng(seed)
    sheet = pd.DataFrame({"group": ["control", "treated"] * (n // 2)}, [f"s{k}" for k in range(n)])
    logs = rng.normal(4, 1, (m, 1)) + rng.normal(0, shared, (m, 1)) * rng.normal(size=n)
    logs[:signals, 1::2] += shift
    counts = rng.poisson(np.exp(rng.normal(logs, 0.3)))
    return pd.DataFrame(counts, [f"g{k}" for k in range(m)], sheet.index), sheet


def normal(n=12, m=60, seed=0):
    counts, sheet = study(n, m)
    return counts * 0 + np.random.default_rng(seed).normal(size=(m, n)), sheet


def visits(*subjects, m=60, seed=0):
    """Noise in which a subject's samples are alike. Each has a letter for each sample's group."""
    rows = [(f"p{k}", group) for k, own in enumerate(subjects) for group in own]
    sheet, rng = pd.DataFrame(rows, columns=["subject", "group"]), np.random.default_rng(seed)
    own = rng.normal(size=(m, len(subjects)))[:, pd.factorize(sheet["subject"])[0]]
    return pd.DataFrame(2 * own + rng.normal(size=own.shape)), sheet


def said(result):
    return " ".join(str(result).split())
