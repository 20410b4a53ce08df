"""
# An undirected graph

Sometimes you know only which hypotheses are neighbours, as with counties that touch or proteins
that bind. On a `Graph`, STAR's discoveries are connected, and may otherwise have any shape.
"""

# %%
# ## The data
#
# The graph is a lattice, and the signals form a ring. No convex region could hold the ring
# without its null centre. Each node has its own independent noise.

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd

import structtest as st

lattice = nx.grid_2d_graph(35, 35)
nx.set_node_attributes(lattice, {node: node for node in lattice}, "pos")  # for the figure
ring = [node for node in lattice if 9 <= np.hypot(node[0] - 17, node[1] - 17) <= 13]

rng = np.random.default_rng(0)
graph = st.Graph.from_networkx(lattice)
p = pd.Series(st.Setting(graph, dict.fromkeys(ring, 2.0)).draw(rng).p, graph.labels)

# %%
# ## One connected piece
#
# STAR peels the least promising node whose removal divides nothing. It finds most of the ring,
# in one piece. BH ignores the edges, and finds fewer signals, in many pieces.

results = {"STAR": st.star(p, graph, alpha=0.1), "BH": st.run(p, graph, method="bh", alpha=0.1)}

figure, axes = plt.subplots(1, 2, figsize=(9, 5.4), layout="constrained")
for ax, (name, result) in zip(axes, results.items(), strict=True):
    found = set(result.discoveries)
    pieces = nx.number_connected_components(lattice.subgraph(found))
    true = len(found & set(ring))
    print(f"{name}: {true} of {len(ring)} signals, {len(found) - true} false; pieces: {pieces}")

    result.plot(ax=ax)
    ax.set_title(name)

plt.show()

# %%
# STAR would join two separate patches of signals by a path of null nodes. If you expect many
# patches, use `adapt`, which learns from the edges and promises no shape.
