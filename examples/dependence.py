"""How masking misleads when parents' p-values are computed from their children's.

There is no signal here, so every discovery is false and the FDR is the share of draws with any.
"""

import warnings

import numpy as np

import structtest as st

warnings.simplefilter("ignore", st.AssumptionWarning)  # which rightly fires on every STAR run
rng = np.random.default_rng(1)
tree = st.Tree.from_parents((np.arange(1023) - 1) // 2)
draws = [st.aggregate(dict(enumerate(rng.random(512), 511)), tree, "stouffer") for _ in range(200)]
star = np.mean([st.star(p, tree).rejected.any() for p in draws])
dagger = np.mean([st.dagger(p, tree, reshape="by").rejected.any() for p in draws])
print(f"FDR at alpha = 0.1: STAR {star:.2f}, reshaped DAGGER {dagger:.2f}")
