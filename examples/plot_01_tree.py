"""
# A tree: STAR and five baselines

The hypotheses form a tree, and a discovery counts only if its parent is one too. The classical
procedures test from the root down, so one weak node hides all that lies below it. STAR peels
from the leaves up, and judges a node together with its relatives.
"""

# %%
# ## One data set
#
# The tree has 500 nodes, and each has its own data. The top 50 are weak signals, whose z-values
# have mean 2. The others are null.

import matplotlib.pyplot as plt
import numpy as np

import structtest as st

rng = np.random.default_rng(0)
tree = st.Tree.from_parents((np.arange(500) - 1) // 2)
setting = st.Setting(tree, means=dict.fromkeys(range(50), 2.0))

result = st.star(setting.draw(rng).p, tree, alpha=0.1)
print(result)

# %%
# ## Thirty data sets
#
# One draw says little about a method, so `simulate` gives all six methods the same 30 draws.
# The first four control the false discovery rate (FDR). Meinshausen's procedure and the
# inheritance procedure control the familywise error rate (FWER), which is stricter.

methods = {
    "STAR": "star",
    "Yekutieli": "yekutieli",
    "Lynch-Guo": ("lynch_guo", {"dependence": "block_positive"}),
    "DAGGER": "dagger",
    "Meinshausen": "meinshausen",
    "Inheritance": "inheritance",
}
table = st.simulate(setting, methods, reps=30, alphas=0.1, rng=rng).set_index("method")
print(table[["fdr", "fwer", "power"]].round(2))

# %%
# Every method keeps the FDR under 0.1, and STAR finds by far the largest share of the signals.
# It pays for that with an assumption: the null p-values must be independent.

figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 4), sharey=True, layout="constrained")
bars = left.barh(table.index, table["power"], xerr=table["power_se"], color="#D55E00")
left.bar_label(bars, fmt="{:.2f}", padding=3)
left.set(xlabel="share of the signals found", xlim=(0, 1))
left.invert_yaxis()

bars = right.barh(table.index, table["fdr"], xerr=table["fdr_se"], color="grey")
right.bar_label(bars, fmt="{:.3f}", padding=3)
right.axvline(0.1, color="black", linestyle="--", label="alpha")
right.set(xlabel="false discovery rate", xlim=(0, 0.16), xticks=[0, 0.05, 0.1, 0.15])
right.legend(loc="lower right")
figure.suptitle("Means of 30 draws, with standard errors")

# %%
# The discoveries in the first data set form a subtree that holds the root.

result.plot()
plt.show()
