"""Dense oracles for complex data and for several right-hand sides. None uses the package."""

import numpy as np
import scipy.linalg
from numpy.linalg import norm

STEP = 1e-6  # of a central difference, which is then good to about 1e-9
PHASES = np.exp(1j * np.linspace(0, np.pi, 2000, endpoint=False))  # miss a peak by 3e-7 at most
DISC = np.sqrt(np.log(20))  # 1.731 standard errors hold 95% of a circular normal error


def draw(rng, shape, dtype=complex):
    """Normal numbers with E|z|² = 1."""
    if dtype is float:
        return rng.standard_normal(shape)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def example(dtype=complex, k=None, *, q=12, n=4, p=1, noise=0.3, seed=0):
    """A, b, C and d, with some zeros in A. Without k, b and d are vectors."""
    rng, sides = np.random.default_rng(seed), () if k is None else (k,)
    A = draw(rng, (q, n), dtype) * (rng.random((q, n)) < 0.8)
    C, x = draw(rng, (p, n), dtype), draw(rng, (n, *sides), dtype)
    return A, A @ x + noise * draw(rng, (q, *sides), dtype), C, C @ x


def by_svd(A, b, C, d, std_A=1.0, std_b=1.0, weights=1.0):
    """x and σ for separable error sizes."""
    M, n = np.column_stack([A, b]) * np.reshape(weights, (-1, 1)), A.shape[1]
    k = M.shape[1] - n
    sizes = np.append(np.broadcast_to(std_A, n), np.full(k, std_b))
    N = scipy.linalg.null_space(np.column_stack([C, d])) if len(C) else np.eye(n + k)
    if (sizes == 1).all():
        _, values, Vh = np.linalg.svd(M @ N, full_matrices=False)
        V, sigma = N @ Vh[-k:].conj().T, norm(values[-k:])
    else:  # the reciprocal quotient, which allows sizes of 0
        N = N @ np.linalg.inv(np.linalg.qr(M @ N, mode="r"))
        _, values, Vh = np.linalg.svd(sizes[:, None] * N)
        V, sigma = N @ Vh[:k].conj().T, norm(1 / values[:k])
    return (-V[:n] @ np.linalg.inv(V[n:])).reshape(n, *b.shape[1:]), sigma


def vec(X):
    return np.ravel(X, order="F")


def stacked(A, b, C, d):
    """[L h]."""
    return np.vstack([np.column_stack([C, d]), np.column_stack([A, b])])


class Differences:
    """The derivative of vec(X) by vec([L h]), along each datum's real and imaginary axes."""

    def __init__(self, problem, solver=None, **sizes):
        A, b, C, _ = problem
        self.data, n, p = stacked(*problem), A.shape[1], len(C)
        solver = solver or (lambda *data: by_svd(*data, **sizes)[0])

        def solved(M):
            h = M[:, n:].reshape(len(M), *b.shape[1:])
            return solver(M[p:, :n], h[p:], M[:p, :n], h[:p])

        self.x = solved(self.data)
        self.axes = (1, 1j) if np.iscomplexobj(self.data) else (1,)
        steps = [STEP * e.reshape(self.data.shape, order="F") for e in np.eye(self.data.size)]
        differences = [
            [vec(solved(self.data + axis * e) - solved(self.data - axis * e)) for e in steps]
            for axis in self.axes
        ]
        self.J = np.swapaxes(differences, 1, 2) / (2 * STEP)  # by axis, entry of X and datum
        letters = (np.full(part.shape, name) for part, name in zip(problem, "AbCd", strict=True))
        self.parts = vec(stacked(*letters))

    def __call__(self, change):
        """vec(ΔX) for this vec([ΔL Δh])."""
        return sum(J @ (change / axis).real for J, axis in zip(self.J, self.axes, strict=True))

    def _rows(self, components):
        rows = np.arange(self.x.size).reshape(self.x.shape, order="F")
        return vec(rows if components is None else rows[components])

    def _amounts(self, perturb):
        amounts = perturb if isinstance(perturb, dict) else dict.fromkeys(perturb, 1)
        return np.array([amounts.get(part, 0) for part in self.parts])

    def norm(self, scales=1.0, components=None):
        J = np.hstack(self.J[:, self._rows(components)] * scales)
        return norm(np.vstack([J.real, J.imag]), 2)

    def condition(self, kind, alpha=1.0, beta=1.0, components=None, perturb="AbCd"):
        rows, amounts = self._rows(components), self._amounts(perturb)
        x, data = vec(self.x)[rows], vec(self.data)
        if kind == "normwise":
            weights = np.where(np.isin(self.parts, ["A", "C"]), alpha, beta)
            size = norm(amounts * weights * data)
            return self.norm(amounts / weights, components) * size / norm(x)
        # Along each direction in the plane of Δxᵢ, every datum moves along its own gradient.
        gradients = (np.multiply.outer(PHASES, self.J[:, i]).real for i in rows)
        g = np.array([(norm(each, axis=1) @ (amounts * abs(data))).max() for each in gradients])
        return g.max() / abs(x).max() if kind == "mixed" else (g / abs(x)).max()

    def covariance(self):
        """E[ΔxΔxᴴ] for independent errors of size 1 in A and b."""
        J = np.hstack(self.J * self._amounts("Ab"))
        return J @ J.conj().T / len(self.axes)


def adjoint_mismatch(operator, dtype):
    """Of Re(uᴴMv) and Re((Mᴴu)ᴴv), relative to their size."""
    rng = np.random.default_rng(1)
    u, v = (draw(rng, length, dtype) for length in operator.shape)
    image = operator @ v
    return abs(np.vdot(u, image).real - np.vdot(operator.rmatvec(u), v).real) / norm(image)
