"""
# Taxa from counts

Twelve animals were treated and twelve were not, and their gut microbes were sequenced. What did
the treatment change? Taxa that are counted in the same samples have dependent p-values, which
masking does not allow. So `compare` starts from the counts, and checks its list by resampling.
"""

# %%
# ## The counts
#
# There are 240 variants, in 48 genera and 12 families. The treatment raises the 20 variants of
# Family3 fourfold, and lowers the five of Genus40 as much. The samples differ in depth.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import structtest as st

rng = np.random.default_rng(0)
number = np.arange(240)
taxonomy = pd.DataFrame(
    {"family": [f"Family{k // 20}" for k in number], "genus": [f"Genus{k // 5}" for k in number]},
    index=[f"asv{k}" for k in number],
)
samples = pd.DataFrame(
    {"group": ["control"] * 12 + ["treated"] * 12}, index=[f"animal{k}" for k in range(24)]
)

fold = pd.Series(1.0, taxonomy.index)
fold[taxonomy["family"] == "Family3"] = 4
fold[taxonomy["genus"] == "Genus40"] = 1 / 4

abundance = rng.lognormal(3.5, 1, (240, 1)) * rng.lognormal(0, 0.7, (240, 24))
abundance[:, 12:] *= fold.to_numpy()[:, None]
depth = rng.uniform(10_000, 30_000, 24)
reads = rng.poisson(depth * abundance / abundance.sum(axis=0))
counts = pd.DataFrame(reads, taxonomy.index, samples.index)

# %%
# ## Which variants changed?
#
# The list holds nearly all the changed variants, and the few false ones that a false discovery
# rate of 0.1 allows. The taxonomy only names where the discoveries lie.

result = st.compare(counts, samples, "group", taxonomy=taxonomy, alpha=0.1)
print(result)

true = (fold[result.discoveries] != 1).sum()
print(f"\n{true} of the {len(result.discoveries)} discoveries are among the 25 changed variants.")

result.plot("volcano")
result.plot("structure")
plt.show()

# %%
# ## Which clades changed?
#
# A claim about a family or a genus needs a test of its own. `compare_sets` tests every named
# clade, and controls the chance of any false discovery.

print(st.compare_sets(result))
