"""Small problems with inequalities, solved by trying every active set. Only NumPy and SciPy."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy.linalg

TINY = 1e-9


@dataclass
class Case:
    """Minimise ‖Ax − b‖²/(1 + noisy ‖x‖²) with Cx = d, Gx ≤ h and lower ≤ x ≤ upper."""

    A: np.ndarray
    b: np.ndarray
    C: np.ndarray
    d: np.ndarray
    G: np.ndarray
    h: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    noisy: int

    def arguments(self):
        return {
            "A": self.A,
            "b": self.b,
            **({"C": self.C, "d": self.d} if len(self.d) else {}),
            "bounds": (self.lower, self.upper),
            "inequalities": (self.G, self.h),
            "std_A": self.noisy,
        }

    def value(self, x):
        return np.sum((self.A @ x - self.b) ** 2) / (1 + self.noisy * x @ x)

    def rows(self):
        """The bounds too, as rows of Gx ≤ h."""
        eye = np.eye(len(self.lower))
        G, h = np.vstack([self.G, -eye, eye]), np.r_[self.h, -self.lower, self.upper]
        return G[h < np.inf], h[h < np.inf]

    def feasible(self, x):
        (G, h), room = self.rows(), TINY * (1 + abs(x).max())
        return (G @ x <= h + room).all() and (abs(self.C @ x - self.d) <= room).all()

    def best(self):
        """The least value, and an x that has it. That is None if the infimum is at infinity."""
        (G, h), n = self.rows(), len(self.lower)
        M, found, far = np.c_[self.A, self.b], (np.inf, None), np.inf
        for size in range(n + 1):
            for held in map(list, combinations(range(len(h)), size)):
                E, f = np.vstack([self.C, G[held]]), np.r_[self.d, h[held]]
                if self.noisy:
                    far = min(far, self._at_infinity(E, G))
                    z = _weakest(M, np.c_[E, f])
                    x = None if z is None or abs(z[-1]) < TINY else z[:-1] / -z[-1]
                else:
                    x, Z = np.linalg.pinv(E, TINY) @ f, _null_space(E)
                    x = x + Z @ np.linalg.pinv(self.A @ Z) @ (self.b - self.A @ x)
                if x is not None and self.feasible(x) and self.value(x) < found[0]:
                    found = self.value(x), x
        return (far, None) if far < found[0] * (1 + TINY) < np.inf else found

    def _at_infinity(self, E, G):
        ray = _weakest(self.A, E)
        if ray is None or not ((G @ ray <= TINY).all() or (G @ ray >= -TINY).all()):
            return np.inf
        return np.sum((self.A @ ray) ** 2)


def _null_space(E):
    return scipy.linalg.null_space(E, TINY) if len(E) else np.eye(E.shape[1])


def _weakest(M, E):
    """The unit vector in null(E) that M shrinks most."""
    Z = _null_space(E)
    return Z @ np.linalg.svd(M @ Z)[2][-1] if Z.size else None


def draw(seed, noisy, kind="plain", noise=0.3):
    """A feasible problem of 2 to 4 unknowns, with the degeneracy that `kind` names."""
    rng = np.random.default_rng(seed)
    n, p = rng.integers(2, 5), rng.integers(2)

    def entries(*shape):
        return 1.0 * rng.integers(-2, 3, shape) if kind == "integer" else rng.standard_normal(shape)

    A, C, G, inside = entries(n + 4, n), entries(p, n), entries(3, n), entries(n)
    A[:n] += 5 * np.eye(n)
    b = A @ (inside + entries(n)) + (1 if kind == "integer" else noise) * entries(n + 4)
    slack = abs(entries(3)) * (0 if kind == "vertex" else 1 if kind == "integer" else 0.3)
    lower = np.where(rng.random(n) < 0.5, inside - abs(entries(n)) * (kind != "vertex"), -np.inf)
    upper = np.where(rng.random(n) < 0.3, inside + abs(entries(n)), np.inf)
    if kind == "duplicate":
        G[1], G[2], slack[1:] = G[0], 3 * G[0], (slack[0], 3 * slack[0])
    elif kind == "dependent":
        G[2], slack[2] = G[0] + G[1], slack[0] + slack[1]
    elif kind == "opposite":
        G[1], slack[:2] = -G[0], 0
    elif kind == "zero":
        G[:2], slack[0] = 0, 0
    elif kind == "equal":
        lower[0] = upper[0] = inside[0]
    elif kind == "repeats":  # of a bound, and of a constraint
        G[0], slack[0], lower[0] = -np.eye(n)[0], 0, inside[0]
        G[1 : 1 + p], slack[1 : 1 + p] = C, 0
    case = Case(A, b, C, C @ inside, G, G @ inside + slack, lower, upper, noisy)
    if kind == "touching" and (x := case.best()[1]) is not None:  # with a multiplier of 0
        row = entries(n)
        case.G, case.h = np.vstack([G, row]), np.r_[case.h, row @ x]
    return case


def assert_optimal(case, solution):
    """The first-order conditions, with the multipliers and the masks that the solution gives."""
    x, active = solution.x, solution.active
    assert case.feasible(x)
    assert (case.lower <= x).all()
    assert (x <= case.upper).all()
    assert (x[active.lower] == case.lower[active.lower]).all()
    assert (x[active.upper] == case.upper[active.upper]).all()
    assert (abs(case.G @ x - case.h)[active.rows] <= TINY * (1 + abs(x).max())).all()
    for mask, multipliers in (
        (active.lower, active.lower_multipliers),
        (active.upper, active.upper_multipliers),
        (active.rows, active.row_multipliers),
    ):
        assert (multipliers >= 0).all()
        assert not multipliers[~mask].any()
    gradient = (
        case.A.T @ (case.A @ x - case.b)
        + case.C.T @ solution.multipliers
        + case.G.T @ active.row_multipliers
        - active.lower_multipliers
        + active.upper_multipliers
        - case.noisy * solution.sigma**2 * x
    )
    assert abs(gradient).max() <= TINY * np.sum(case.A**2) * (1 + abs(x).max())
