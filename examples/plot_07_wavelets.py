"""
# A wavelet quadtree

Each wavelet coefficient of an image has four children at the next finer scale. An edge shows at
every scale, so real detail forms subtrees, while noise is scattered. `denoise` tests each
coefficient with STAR, and keeps one only with its parent.
"""

# %%
# ## A noisy picture
#
# The picture holds a disc, a bar and a triangle, under white noise of a known size.

import matplotlib.pyplot as plt
import numpy as np

import structtest as st

y, x = np.mgrid[:256, :256] / 256
truth = np.full((256, 256), 60.0)
truth[np.hypot(x - 0.33, y - 0.33) < 0.2] = 200
truth[(abs(x - 0.77) < 0.08) & (abs(y - 0.5) < 0.37)] = 140
truth[(y < 0.9) & (y - 0.62 > abs(x - 0.33))] = 170

rng = np.random.default_rng(0)
noisy = rng.normal(truth, 30)

# %%
# ## Testing beside thresholding
#
# The universal hard threshold judges each coefficient alone, and drops the weaker ones along the
# edges. STAR keeps more of them, and comes closer to the truth. The peak signal-to-noise ratio
# (PSNR) measures that, and a higher one is better.

tested = st.denoise(noisy, alpha=0.2, sigma=30)
thresholded = st.denoise(noisy, method="hard", sigma=30)
print(f"Of {noisy.size:,} coefficients, STAR keeps {tested.kept:,}.")
print(f"The hard threshold keeps {thresholded.kept:,}.")

pictures = {"Noisy": noisy, "Hard threshold": thresholded.image, "STAR": tested.image}
figure, axes = plt.subplots(1, 3, figsize=(9, 3.4), layout="constrained")
for ax, (name, picture) in zip(axes, pictures.items(), strict=True):
    psnr = 10 * np.log10(255**2 / np.mean((picture - truth) ** 2))
    print(f"{name}: PSNR {psnr:.1f} dB")

    ax.imshow(picture, cmap="gray", vmin=0, vmax=255)
    ax.set_title(f"{name}, {psnr:.1f} dB")
    ax.set_axis_off()

# %%
# ## What was kept
#
# The kept coefficients trace the edges from scale to scale. The false discovery rate is a claim
# about these coefficients, and not about pixels. If you want only the best picture, use
# `restore`, which makes no tests.

tested.result.plot()
plt.show()
