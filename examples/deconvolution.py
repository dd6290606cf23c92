"""
A signal from blurred recordings
================================

Two sensors recorded one signal, each through a filter that you know only roughly. What was the
signal? Filtering is an FFT, so you need not write down a matrix: ``solve`` takes a SciPy
``LinearOperator``.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.fft import irfft, rfft
from scipy.sparse.linalg import LinearOperator

import tlse_sparse as tlse

# %%
# The signal is a run of steps with a mean of zero. One filter smooths it, and the other rings.
rng, n, std_taps, std_b = np.random.default_rng(0), 4096, 1e-3, 0.01
signal = np.repeat(rng.standard_normal(n // 16), 16)  # V
signal -= signal.mean()
k = np.arange(24)
taps = np.array([np.exp(-k / 6) / 6, np.exp(-k / 6) * np.cos(0.9 * k) / 2])
recorded = rng.normal(irfft(rfft(taps, n) * rfft(signal), n), std_b)

# %%
# A applies both filters as they were measured, with an error in each tap. ``rmatvec`` is its
# transpose.
spectra = rfft(rng.normal(taps, std_taps), n)
A = LinearOperator(
    (2 * n, n),
    matvec=lambda x: irfft(spectra * rfft(x), n).ravel(),
    rmatvec=lambda y: irfft((spectra.conj() * rfft(y.reshape(2, n))).sum(axis=0), n),
    dtype=float,
)

# %%
# An operator does not show where its entries are, so the error of the taps is spread evenly over
# each row. That gives every residual about the right variance. The zero mean is one constraint.
std_A = std_taps * np.sqrt(len(k) / n)
solution = tlse.solve(A, recorded.ravel(), C=np.ones(n), d=0, std_A=std_A, std_b=std_b)
for name, estimate in (("first recording", recorded[0]), ("recovered signal", solution.x)):
    error = np.linalg.norm(estimate - signal) / np.linalg.norm(signal)
    print(f"the {name} is {error:.1%} from the truth")
print(f"{solution.report.products} products with A or its transpose")

# %%
# The edges, which neither recording shows well, are sharp again.
fig, (top, bottom) = plt.subplots(2, figsize=(8, 5), layout="constrained", sharex=True, sharey=True)
for axes in (top, bottom):
    axes.plot(signal[:300], color="0.8", linewidth=4, label="true signal")
top.plot(recorded[0, :300], "C0", linewidth=1, label="first recording")
top.plot(recorded[1, :300], "C1", linewidth=1, label="second recording")
bottom.plot(solution.x[:300], "C3", linewidth=1, label="recovered signal")
bottom.set(xlabel="sample")
for axes in (top, bottom):
    axes.set(ylabel="signal, V")
    axes.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
fig.savefig("deconvolution.png")
