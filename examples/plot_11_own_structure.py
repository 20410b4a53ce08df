"""
# A structure of your own

An event starts and ends at unknown hours of the day, and may run past midnight. No built-in
structure describes an arc of a circle, but a short class does. All three engines accept it.
"""

# %%
# ## The class
#
# A structure has `labels` and a length. `admits` says whether a set is allowed, and `candidates`
# lists the groups that may be peeled next. The optional `geometry` tells the automatic score
# which hypotheses lie close together.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import structtest as st


class Arc:
    """One unbroken stretch of positions around a circle."""

    def __init__(self, n):
        self.labels = pd.RangeIndex(n)
        angles = 2 * np.pi * np.arange(n) / n
        self.geometry = np.column_stack([np.cos(angles), np.sin(angles)])

    def __len__(self):
        return len(self.labels)

    def admits(self, active):
        starts = active & ~np.roll(active, 1)
        return bool(starts.sum() <= 1)

    def candidates(self, active):
        # A whole circle may be opened anywhere. After that, only the two ends may go.
        is_end = active & ~(np.roll(active, 1) & np.roll(active, -1))
        may_go = active if active.all() else is_end
        return [np.array([position]) for position in np.flatnonzero(may_go)]


# %%
# `check_structure` peels along random paths, and raises an error if the class breaks a promise.

st.check_structure(Arc(40))

# %%
# ## Using it
#
# There is an independent test for every five minutes, and the event lasts from 21:00 to 03:00.
# STAR returns one arc that covers most of the event. BH returns scattered times, and fewer.

rng = np.random.default_rng(0)
day = Arc(288)
hours = np.arange(288) / 12
is_event = (hours >= 21) | (hours < 3)
p = st.Setting(day, 2.0 * is_event).draw(rng).p

results = {"STAR on the arc": st.star(p, day, alpha=0.1), "BH": st.bh(p, alpha=0.1)}

figure, axes = plt.subplots(2, figsize=(7.5, 4.8), sharex=True, layout="constrained")
for ax, (name, result) in zip(axes, results.items(), strict=True):
    found = result.rejected
    true, false = (found & is_event).sum(), (found & ~is_event).sum()
    print(f"{name}: {true} of {is_event.sum()} signals, and {false} false")

    ax.axvspan(0, 3, color="#FBE9D9", label="the event")
    ax.axvspan(21, 24, color="#FBE9D9")
    ax.plot(hours[found], -np.log10(p[found]), ".", color="#D55E00", label="rejected")
    ax.plot(hours[~found], -np.log10(p[~found]), ".", color="grey", label="not rejected")
    ax.set(title=name, ylabel="-log10 p")

axes[0].legend(loc="upper center", ncols=3, frameon=False)
axes[1].set(xlabel="hour of the day", xlim=(0, 24), xticks=range(0, 25, 3))
plt.show()
