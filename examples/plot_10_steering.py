"""
# FWER control by steering

The familywise error rate (FWER) is the chance of any false discovery. With i-FWER you may look at
masked p-values, and set hypotheses aside as you please, and the FWER still holds. Here a few lines
of code play the analyst. `st.serve(analysis)` would open the same analysis in a browser.
"""

# %%
# ## The data
#
# A grid of 900 independent tests hides a disc of signals. The analyst does not know where it is.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import structtest as st

rng = np.random.default_rng(0)
row, column = np.indices((30, 30)).reshape(2, -1)
is_signal = np.hypot(row - 19, column - 10) < 4
grid = st.Unconstrained(900)
p = pd.Series(st.Setting(grid, 3.0 * is_signal).draw(rng).p)

# %%
# ## Look, and then peel
#
# A small masked value stands either for a small p-value or for one close to 1, and the analyst
# cannot tell which. She may see only `analysis.view`. She blurs its values to see where the small
# ones gather, and peels the least promising cells first, until the analysis says that it is done.

analysis = st.Analysis(p, grid, method="ifwer", alpha=0.1)
strength = -np.log10(analysis.view.values).reshape(30, 30)
promise = gaussian_filter(strength, sigma=1.5)

for cell in np.argsort(promise, axis=None):
    if analysis.done:
        break
    analysis.peel([cell])

result = analysis.result()
print(result)

# %%
# ## Beside Holm's procedure
#
# Holm's procedure spreads alpha over all 900 cells. The analyst has spent it on the cells that
# she kept, and so she finds more. Any order of peeling would have kept the FWER, but she may not
# look at the raw p-values, or start again on the same data.

results = {"i-FWER, steered": result, "Holm": st.holm(p, alpha=0.1)}

figure, axes = plt.subplots(1, 3, figsize=(9, 3.6), layout="constrained")
axes[0].imshow(promise, cmap="Greys")
axes[0].set_title("The masked values, blurred")
for ax, (name, outcome) in zip(axes[1:], results.items(), strict=True):
    found = outcome.rejected
    true, false = (found & is_signal).sum(), (found & ~is_signal).sum()
    print(f"{name}: {true} of {is_signal.sum()} signals, and {false} false")

    ax.imshow(is_signal.reshape(30, 30), cmap="Greys", vmax=4)
    ax.scatter(column[found], row[found], s=16, color="#D55E00")
    ax.set(title=name, xlabel="signals in grey, discoveries in orange")

for ax in axes:
    ax.set(xticks=[], yticks=[])
plt.show()
