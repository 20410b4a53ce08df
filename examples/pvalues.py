"""Independent p-values under a taxonomy: which features change, and which clades hold a change?"""

import numpy as np
import pandas as pd
from scipy.stats import norm

import structtest as st

rng = np.random.default_rng(1)
lineages = pd.Series(
    {f"asv{k}": f"k__Bacteria; p__P{k // 200}; f__F{k // 40}; g__G{k // 10}" for k in range(1000)}
)
changed = lineages.str.contains("f__F3;|g__G77$")
p = pd.Series(norm.sf(rng.normal(2.5 * changed)), lineages.index)
tree = st.Tree.from_lineages(lineages)

# Claims about features. The taxonomy only tells the score where to look.
features = st.adapt(p, tree, alpha=0.1)
print(features)
print(st.summarize_clades(features).head())
print(f"BH finds {st.bh(p, alpha=0.1).rejected.sum()}; {changed.sum()} features truly change.\n")

# Claims about clades. Their p-values depend on each other, so the method must allow that.
print(st.dagger(st.aggregate(p, tree, "simes"), tree, alpha=0.1, reshape="by"))
