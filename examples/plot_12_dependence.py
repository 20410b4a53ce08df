"""
# How dependence misleads

Masking needs independent null p-values. On most real maps the noise is smooth, so a patch of noise
looks like a patch of signals. There is no signal anywhere in this example, and every discovery
is false.
"""

# %%
# ## Two kinds of noise
#
# Both maps are lattices of z-values with mean 0 and variance 1, so each p-value by itself is
# valid. In the first they are independent. In the second, neighbours move together.

import warnings

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.stats import norm

import structtest as st

rng = np.random.default_rng(0)
graph = st.Graph.from_networkx(nx.grid_2d_graph(30, 30))


def independent_noise(rng):
    return rng.normal(size=900)


def smooth_noise(rng):
    width = 1.5
    blurred = gaussian_filter(rng.normal(size=(30, 30)), width, mode="wrap")
    return blurred.ravel() * 2 * width * np.sqrt(np.pi)  # blurring shrank it by this factor


noises = {"independent noise": independent_noise, "smooth noise": smooth_noise}

# %%
# ## The guard
#
# STAR sees that null-looking neighbours are correlated. It warns, and withdraws its guarantee. A
# silent guard would prove nothing, though, as weak dependence is hard to see.

p = pd.Series(norm.sf(smooth_noise(rng)), graph.labels)
with warnings.catch_warnings(record=True) as doubts:
    warnings.simplefilter("always", st.AssumptionWarning)
    st.star(p, graph, alpha=0.1)
print(doubts[0].message)

# %%
# ## The price of ignoring it
#
# With no signal, the false discovery rate (FDR) is the share of draws with any discovery. On
# smooth noise, STAR's is several times alpha. BH allows positive dependence, and keeps its level
# on both kinds, within the error of the simulation. It is quick, so it gets more draws.

settings = {name: st.Setting(graph, {}, noise=noise) for name, noise in noises.items()}
with warnings.catch_warnings():
    warnings.simplefilter("ignore", st.AssumptionWarning)
    star = st.simulate(settings, {"STAR": "star"}, reps=40, alphas=0.1, rng=rng)
bh = st.simulate(settings, {"BH": "bh"}, reps=400, alphas=0.1, rng=rng)

table = pd.concat([star, bh])
print(table[["setting", "method", "reps", "fdr", "fdr_se"]].round(2).to_string(index=False))

figure, axes = plt.subplots(2, 2, figsize=(7, 6), sharey="row", layout="constrained")
for (above, below), (name, noise) in zip(axes.T, noises.items(), strict=True):
    above.imshow(noise(rng).reshape(30, 30), cmap="RdBu_r", vmin=-3, vmax=3)
    above.set(title=f"A map of {name}", xticks=[], yticks=[])

    rates = table[table["setting"] == name]
    labels = [f"{row.method}: {row.fdr:.2f}" for row in rates.itertuples()]
    below.bar(labels, rates["fdr"], yerr=rates["fdr_se"], color="#D55E00")
    below.axhline(0.1, color="black", linestyle="--", label="alpha")

axes[1, 0].set(ylabel="FDR, with its standard error", ylim=(0, 0.8))
axes[1, 0].legend()
plt.show()

# %%
# ## What to do instead
#
# Use `bh` on such a map. For genes or taxa that were measured on the same samples, use `compare`.
# A tree whose parents' p-values were computed from their children's is dependent too. For that,
# combine the leaves with `aggregate`, and test with `dagger(reshape="by")`.
