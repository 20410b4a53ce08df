"""
# A DAG: strong and weak heredity

In a directed acyclic graph (DAG), a node may have several parents. Under strong heredity a
discovery needs all its parents to be discoveries. Under weak heredity one of them is enough.
The choice says which lists make sense to you, so make it before you look at the p-values.
"""

# %%
# ## The data
#
# The graph has five layers of 24 nodes. A node's parents are those of the layer before with the
# same number and the next, so B3 has A3 and A4. The signals are the nodes numbered 0 to 9. Those
# numbered 9 have one parent that is a signal, and one that is null.

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import structtest as st

layers, width = "ABCDE", 24
edges = [
    (f"{above}{parent}", f"{below}{number}")
    for above, below in pairwise(layers)
    for number in range(width)
    for parent in (number, number + 1)
    if parent < width
]
dag = st.DAG.from_edges(edges)
signals = [f"{layer}{number}" for layer in layers for number in range(10)]

rng = np.random.default_rng(0)
p = pd.Series(st.Setting(dag, dict.fromkeys(signals, 4.0)).draw(rng).p, dag.labels)

# %%
# ## Both constraints
#
# Under strong heredity, STAR can reach a signal such as E9 only by taking its null
# ancestors too. It must accept those as false discoveries, or give the signal up. In some data
# sets it then finds nothing at all. Weak heredity admits the true set, and STAR finds more of it.

figure, axes = plt.subplots(2, figsize=(8, 10.5), layout="constrained")
for ax, heredity in zip(axes, ["strong", "weak"], strict=True):
    result = st.star(p, dag.with_heredity(heredity), alpha=0.1)
    true = len(set(result.discoveries) & set(signals))
    false = len(result.discoveries) - true
    summary = f"{heredity.capitalize()} heredity: {true} of 50 signals found, and {false} false"
    print(summary)

    result.plot(ax=ax)
    ax.set_title(summary)

plt.show()
