"""Steklov eigenvalues of an ellipse with c = 0, as a single layer: (½ + K′)φ = λSφ. There is no error estimate.

The kernel of S is that of the unit circle, whose eigenvalues are known, plus a smooth rest for the trapezoidal rule.
"""

import time

import numpy as np
from cases import report, request
from scipy import linalg

job, start = request(), time.perf_counter()
size, shrink = job["points"], 4 * max(job["axes"])  # S is singular where the curve's capacity is 1
a, b = np.divide(job["axes"], shrink)
t = np.linspace(0, 2 * np.pi, size, endpoint=False)
speeds = np.hypot(a * np.sin(t), b * np.cos(t))
# |x(s) − x(t)|² = 4 sin²((s − t)/2) · |x′((s + t)/2)|² on an ellipse, which makes both kernels plain.
middles = (t[:, None] + t) / 2
squares = (a * np.sin(middles)) ** 2 + (b * np.cos(middles)) ** 2
frequencies = np.arange(size // 2 + 1)
on_circle = linalg.circulant(np.fft.irfft((frequencies > 0) / (2 * frequencies.clip(min=1)), size))
single = on_circle - np.log(squares) / (2 * size)
flux = (np.eye(size) - a * b / squares / size) / (2 * speeds[:, None])
values = np.sort(linalg.eigvals(linalg.solve(single, flux)).real)[: job["count"]] / shrink
report(time.perf_counter() - start, size, values)
