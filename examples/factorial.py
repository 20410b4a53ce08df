"""A simulated 2^5 experiment in which three factors and one interaction matter."""

import itertools

import numpy as np
import pandas as pd

import structtest as st

factors = ["temperature", "pressure", "catalyst", "stirring", "feed"]
runs = pd.DataFrame(itertools.product([-1, 1], repeat=5), columns=factors)
mean = runs.eval("60 + 5 * temperature + 3 * catalyst - 2 * feed + 3 * temperature * catalyst")
runs["yield"] = np.random.default_rng(1).normal(mean, 2)

result = st.select_effects(runs, "yield")
print(result)
print(result.details["equation"])
result.plot("effects").figure.savefig("half-normal.png")
