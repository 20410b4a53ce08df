"""
# An experiment's interaction graph

An engineer varies five factors of a reaction, at two levels each. That gives five main effects
and ten interactions of two factors. `select_effects` goes from the runs to the active effects,
and selects an interaction only with both its factors.
"""

# %%
# ## The runs
#
# She runs all 32 combinations. In truth the temperature, the catalyst and the time act on the
# yield, and the catalyst does more at the higher temperature.

import textwrap
import warnings
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import structtest as st

rng = np.random.default_rng(0)
factors = ["temp", "catalyst", "time", "speed", "pressure"]
runs = pd.DataFrame(product([-1, 1], repeat=5), columns=factors)
expected = runs.eval("60 + 4 * temp + 3 * catalyst - 2 * time + 2.5 * temp * catalyst")
runs["yield"] = rng.normal(expected, 1.5)

# %%
# ## The active effects
#
# All four true effects are selected. Any others in the list are false discoveries: their share is
# held to 0.1 on average, and one experiment may exceed that. An estimate is the mean at the high
# level less that at the low one, which is twice the coefficient above.

effects = st.select_effects(runs, "yield", alpha=0.1)
print(effects.to_frame().loc[effects.discoveries, ["estimate", "pvalue", "adjusted"]])
effects.plot("structure")

# %%
# In a half-normal plot, the inactive effects lie near a line through the origin.

effects.plot("effects")
plt.show()

# %%
# ## The best setting
#
# The yield is highest with the temperature and the catalyst high, and the time low. Its true
# value there is 71.5. That setting is on the edge of the region that was run, so `optimum` warns,
# and says where to run next.

with warnings.catch_warnings(record=True, action="always") as caught:
    best = effects.optimum()
print(effects.predict(best).round(1).to_string(index=False))
print(textwrap.fill(str(caught[0].message)))
