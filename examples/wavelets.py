"""Denoise one of PyWavelets' own images, and trade quality against compression."""

import numpy as np
import pywt.data
from PIL import Image

import structtest as st

clean = pywt.data.camera().astype(float)
noisy = np.random.default_rng(1).normal(clean, 40)

outcomes = {method: st.denoise(noisy, method=method) for method in ("star", "bh", "hard")}
for outcome in outcomes.values():
    print(f"{outcome}; PSNR {outcome.psnr(clean):.1f} dB")

print(outcomes["star"].curve(clean).round(2))
Image.fromarray(outcomes["star"].image.round().clip(0, 255).astype(np.uint8)).save("denoised.png")
