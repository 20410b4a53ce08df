"""
# Estimates with signs, and a covariate

A study estimates 2,000 effects, each from its own data. An earlier, independent study estimated
the same effects. AdaPT learns how far to trust the earlier study, and gives each discovery a
direction. Its guarantee counts a wrong direction as an error.
"""

# %%
# ## Two studies
#
# About a tenth of the effects are real, and they go both ways.

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

import structtest as st

rng = np.random.default_rng(0)
effects = rng.choice([-2.5, 0, 2.5], 2000, p=[0.04, 0.9, 0.06])
earlier_z = rng.normal(effects)
z = rng.normal(effects)
p = 2 * norm.sf(abs(z))

# %%
# ## AdaPT beside BH
#
# AdaPT sees the signs of the new estimates, while their sizes stay masked. The covariate must be
# independent of the null p-values, so never pass the new estimates or their standard errors as one.

results = {
    "BH": st.bh(p, alpha=0.1),
    "AdaPT": st.adapt(p, signs=z, covariates=earlier_z, alpha=0.1),
}
is_right = np.sign(z) == np.sign(effects)
for name, result in results.items():
    right = is_right[result.rejected].sum()
    wrong = result.rejected.sum() - right
    print(f"{name}: {right} of {np.count_nonzero(effects)} effects found, with {wrong} errors")

print(results["AdaPT"].guarantee)

# %%
# BH has one threshold for all. AdaPT asks for less evidence where the earlier study points the
# same way, and so it finds many more of the effects.

figure, axes = plt.subplots(1, 2, figsize=(9, 4.8), sharey=True, layout="constrained")
for ax, (name, result) in zip(axes, results.items(), strict=True):
    up, down = result.rejected & (z > 0), result.rejected & (z < 0)
    ax.plot(earlier_z[up], z[up], "^", color="#D55E00", markersize=4, label="up")
    ax.plot(earlier_z[down], z[down], "v", color="#0072B2", markersize=4, label="down")
    rest = ~result.rejected
    ax.plot(earlier_z[rest], z[rest], ".", color="silver", zorder=1, label="not rejected")
    ax.set(title=name, xlabel="z in the earlier study")

axes[0].set_ylabel("z in the new study")
axes[0].legend(loc="upper left")
plt.show()
