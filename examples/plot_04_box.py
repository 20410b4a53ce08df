"""
# A box: a rule that you can read

Each of 1,500 patients has a p-value that tests whether a drug helped them. Who are the
responders? With a `Box`, STAR's discoveries are exactly the rows that meet a rule, which has at
most one condition for each column.
"""

# %%
# ## The data
#
# The drug helps patients of 50 or more whose marker is over 6. The clinic does not matter.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import structtest as st

rng = np.random.default_rng(0)
patients = pd.DataFrame(
    {
        "age": rng.integers(20, 81, 1500),
        "marker": rng.uniform(0, 10, 1500).round(1),
        "clinic": rng.choice(["north", "south", "west"], 1500),
    }
)
responds = (patients["age"] >= 50) & (patients["marker"] > 6)

box = st.Box(patients)
p = st.Setting(box, 2.5 * responds).draw(rng).p

# %%
# ## The rule
#
# STAR trims one side of the box at a time, and stops at the first box that meets alpha. The rule
# comes close to the true one. The guarantee is about the share of non-responders among its rows,
# and does not say that each of its bounds is real.

result = st.star(p, box, alpha=0.1)
rule = result.region
print(rule)

true = responds[result.rejected].sum()
print(f"It holds {result.rejected.sum()} patients, with {true} of the {responds.sum()} responders.")

figure, ax = plt.subplots(figsize=(7.5, 4.8), layout="constrained")
ax.scatter("age", "marker", data=patients[~result.rejected], s=8, c="silver", label="outside")
ax.scatter("age", "marker", data=patients[result.rejected], s=8, c="#D55E00", label="in the rule")
ax.plot([49.5, 49.5, 81], [10.1, 6.05, 6.05], "k--", label="true boundary")
ax.set(xlabel="age", ylabel="marker")
figure.legend(loc="outside lower center", ncols=3, frameon=False)

# %%
# The rule also sorts new patients, though the guarantee covers only those who were tested.

newcomers = pd.DataFrame({"age": [30, 65], "marker": [8.0, 8.0], "clinic": ["west", "west"]})
print(newcomers.assign(in_rule=rule.contains(newcomers)))

# %%
# The result's own figure shows how each condition narrows the table.

result.plot()
plt.show()
