"""Deconvolution with no matrix: one signal seen through two filters whose taps are uncertain.

A is an FFT operator. The signal is known to have zero mean, which is one dense constraint.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.fft import irfft, rfft
from scipy.sparse.linalg import LinearOperator

import tlse_sparse as tlse

rng, n, noise = np.random.default_rng(0), 4096, 0.01
signal = np.repeat(rng.standard_normal(n // 64), 64)
signal -= signal.mean()
taps = np.array([[1, 2, 3, 4, 3, 2, 1], [4, 3, 0, -1, -1, 0, 1]]) / 8
recorded = irfft(rfft(taps, n) * rfft(signal), n) + noise * rng.standard_normal((2, n))

spectra = rfft(taps + 1e-3 * rng.standard_normal(taps.shape), n)
A = LinearOperator(
    (2 * n, n),
    matvec=lambda x: irfft(spectra * rfft(x), n).ravel(),
    rmatvec=lambda y: irfft((spectra.conj() * rfft(y.reshape(2, n))).sum(axis=0), n),
    dtype=float,
)

# An operator shows no pattern, so the error of the seven taps is spread over the whole row.
solution = tlse.solve(A, recorded.ravel(), C=np.ones(n), std_A=1e-3 * np.sqrt(7 / n), std_b=noise)
error = np.linalg.norm(solution.x - signal) / np.linalg.norm(signal)
print(f"relative error {error:.1%}, normwise condition number {tlse.condition(solution)}")
assert error < 0.05

figure = Figure(figsize=(7, 4), layout="constrained")
axes = figure.subplots()
axes.plot(signal[:400], color="0.7", linewidth=4, label="true signal")
axes.plot(recorded[0, :400], linewidth=1, label="first recording")
axes.plot(solution.x[:400], linewidth=1, label="recovered")
axes.set(xlabel="sample")
axes.legend()
figure.savefig("deconvolution.png")
