"""Hard problems, and their solutions in 150-digit arithmetic, with no code of the package."""

from decimal import Decimal, localcontext

import numpy as np

DIGITS = 150  # the normal equations of columns 1e40 apart still leave 60


def decimals(array):
    return np.vectorize(Decimal, "O")(np.asarray(array, float))


def eliminate(M, Y):
    """M⁻¹Y."""
    n, M = len(M), np.column_stack([M, Y])
    for j in range(n):
        pivot = j + np.argmax(abs(M[j:, j]))
        M[[j, pivot]] = M[[pivot, j]]
        row = M[j] / M[j, j]
        M = M - np.outer(M[:, j], row)
        M[j] = row
    return M[:, n:]


class Exact:
    """Newton's method for Σr²/w on Cx = d, from a start near the minimum. C has full rank."""

    def __init__(self, A, b, C, d, start, std_A=1.0, std_b=1.0, weights=1.0):
        with localcontext(prec=DIGITS):
            A, b, C, d, x = self.data = [decimals(part) for part in (A, b, C, d, start)]
            given = decimals(np.broadcast_to(weights, b.shape))
            V = (decimals(np.broadcast_to(std_A, A.shape)) / given[:, None]) ** 2
            s2 = (decimals(np.broadcast_to(std_b, b.shape)) / given) ** 2
            n, p = len(x), len(d)
            for _ in range(40):
                w = V @ (x * x) + s2
                u = (A @ x - b) / w
                B, shift = A - 2 * u[:, None] * V * x, (u * u) @ V
                saddle = np.block([[B.T / w @ B - np.diag(shift), C.T], [C, np.zeros((p, p), "O")]])
                step = eliminate(saddle, np.append(x * shift - A.T @ u, d - C @ x))[:, 0]
                x = x + step[:n]
                if max(abs(step[:n])) <= Decimal("1e-45") * max(abs(x)):
                    break
            self.x, self._parts = x.astype(float), (saddle, B.T / w, np.append(step[n:], u), x)

    def conditions(self):
        """The normwise, mixed and componentwise numbers, from the whole Jacobian."""
        with localcontext(prec=DIGITS):
            (saddle, Bw, t, x), (A, b, C, d, _) = self._parts, self.data
            n = len(x)
            inverse = eliminate(saddle, np.eye(len(saddle), dtype="O"))[:n]
            K, H = inverse[:, :n], -np.hstack([inverse[:, n:], inverse[:, :n] @ Bw])
            of_L = H[:, :, None] * x - K[:, None, :] * t[:, None]
            jacobian = np.hstack([of_L.reshape(n, -1), H]).astype(float)
        data = np.concatenate([C.ravel(), A.ravel(), d, b]).astype(float)
        g, x = abs(jacobian) @ abs(data), abs(self.x)
        normwise = np.linalg.norm(jacobian, 2) * np.linalg.norm(data) / np.linalg.norm(x)
        return normwise, g.max() / x.max(), (g / x).max()


def hard(seed):
    """A problem with some of: a graded C, columns in extreme units, and uneven weights."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 9))
    p, q = int(rng.integers(0, n)), int(rng.integers(n + 2, 3 * n + 2))
    A, C, x = rng.standard_normal((q, n)), rng.standard_normal((p, n)), rng.standard_normal(n)
    graded, units, uneven, holes = rng.random(4) < 0.5
    if holes:
        A *= (rng.random((q, n)) < 0.5) | np.eye(q, n, dtype=bool)
        C *= (rng.random((p, n)) < 0.5) | np.eye(p, n, dtype=bool)
    if graded and p > 1:
        mixing = np.linalg.qr(rng.standard_normal((p, p)))[0]
        C = mixing * np.geomspace(1, 10 ** -rng.uniform(2, 14), p) @ C
    scale = 10 ** (rng.uniform(-1, 1, n) * rng.uniform(2, 12) * units)
    A *= scale
    if rng.random() < 0.3:  # C is in those units too
        C, x = C * scale, x / scale
    elif rng.random() < 0.5:
        x /= np.maximum(scale, 1)
    sizes = {"weights": 10 ** (rng.uniform(-1, 1, q) * rng.uniform(1, 6) * uneven)}
    noise = 10 ** rng.uniform(-6, -1) * rng.standard_normal(q)
    noise /= sizes["weights"] if rng.random() < 0.5 else 1
    sizes["std_A"] = (0.0, 0.0, 0.1 * scale, 0.1 * scale * rng.random((q, n)))[rng.integers(4)]
    return (A, A @ x + noise, C, C @ x), sizes
