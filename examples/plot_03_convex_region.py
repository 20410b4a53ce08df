"""
# A convex region

Sensors are scattered over a field, and each tests for a pollutant. We want to outline the
polluted area. STAR cuts slices off the field until the false discovery rate is met, so what
remains is convex.
"""

# %%
# ## The data
#
# The polluted area is an ellipse. Each sensor has its own independent noise, and masking needs
# that. On a map whose noise is smooth, a patch of noise would pass for a patch of signals.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.patches import Ellipse

import structtest as st

rng = np.random.default_rng(0)
sensors = pd.DataFrame(rng.random((1000, 2)), columns=["east", "north"])
is_polluted = np.hypot((sensors["east"] - 0.6) / 0.3, (sensors["north"] - 0.4) / 0.18) < 1

field = st.ConvexRegion(sensors)
p = st.Setting(field, 2.0 * is_polluted).draw(rng).p

# %%
# ## STAR beside BH
#
# The signals are weak. Benjamini and Hochberg's procedure (BH) judges each sensor alone, and
# misses many of them. STAR learns from each sensor's neighbours, and finds most.

results = {"STAR": st.star(p, field, alpha=0.1), "BH": st.run(p, field, method="bh", alpha=0.1)}
for name, result in results.items():
    true = is_polluted[result.rejected].sum()
    false = result.rejected.sum() - true
    print(f"{name} finds {true} of {is_polluted.sum()} polluted sensors, and {false} clean ones.")

# %%
# STAR's `region` is a Shapely polygon. The guarantee is about the share of clean sensors in it,
# on average over data sets. It says nothing of the ground between the sensors.

print(f"The region's area is {results['STAR'].region.area:.2f}.")
print(f"The ellipse's area is {np.pi * 0.3 * 0.18:.2f}.")

figure, axes = plt.subplots(1, 2, figsize=(9, 5.4), layout="constrained")
for ax, (name, result) in zip(axes, results.items(), strict=True):
    result.plot(ax=ax)
    ax.add_patch(Ellipse((0.6, 0.4), 0.6, 0.36, fill=False, linestyle="--", zorder=7))
    ax.set_title(f"{name}; the dashed line is the truth")

plt.show()
