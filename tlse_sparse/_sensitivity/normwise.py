"""The normwise condition number and its bounds, from Lanczos on ZZᵀ (Theorem 4.2).

‖Z‖₂² is the largest eigenvalue of ZZᵀ, which `ZZt` applies. For an exact number with few
components that matrix is formed instead. An operator's Frobenius norm is summed or sampled.

Each result is an array of three: a lower end, the value and an upper end.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from .._base import arrays
from .._base.arrays import TINY, Array, Matrix, batches, dots, multiply, norm, norms, unit_vectors
from .._base.caching import cached_property
from .._base.probes import gaussian, stream
from .._linalg.doubled import DoubleDouble, rounded
from .._linalg.frobenius import Lengths, frobenius_interval, frobenius_norm
from .._linalg.krylov import Map
from .._linalg.lanczos import largest_eigenvalue
from .._problem.noise.sizes import counted
from .._problem.sides import Sides
from .._rows.rows import Block, column_squares
from .._saddle.system import CertifiedSystem
from .linearization import EXACT_RTOL, MIN_RTOL, Change, Linearization, to_rows, u_of
from .request import Amounts, Request

_RISK = 1.6e-3  # that one random interval misses. A result combines six at most, and 6 · this < 1%
_SOLE_RISK = 6 * _RISK  # if a result has no other
# The rest are empirical, and trade products against accuracy.
# A product has a tolerance ≤ the first on a cheap problem, and ≤ the second on any other.
_CHEAP_RTOL, _MAX_RTOL = 1e-8, 1e-2
_MAX_FORMED = 100  # form MMᵀ if its order ≤ this: about the steps that Lanczos takes to be exact
# A Lanczos value counts as exact once its interval is this narrow. The value is a root of the
# polynomial behind that interval, so an error of m times this has a chance below _RISK/m.
_EXACT = 1e-9
# Lanczos stops at upper end ≤ (1 + slack · rtol) · θ. The first is for a cheap problem.
_CHEAP_SLACK, _SLACK = 2, 24
_MAX_SUMMED = 2000  # sum ‖M‖_F if M's columns ≤ this: about the samples that an estimate would take


def _moments(block: Block, sides: Sides) -> tuple[Any, Array, int]:
    u = u_of(block, sides)
    back = block.backward(block.whiten(sides.widened(u)))  # J may be linear over the reals only
    return sides.inner(u, u), back, block.weights is not None


def _moments_of(at: Linearization) -> tuple[Any, Array, int]:
    """uᴴu, JᵀΩu, and whether Ω is not the identity."""
    return at.remember("moments", lambda: at.rows.sum(_moments, at.sides))


def _weighted_normal(block: Block, Y: Array) -> Array:
    return block.backward(block.whiten(block.whiten_transposed(block.forward(Y))))


def _u_dot_adjoint(block: Block, sides: Sides, Y: Array | DoubleDouble, s: Any) -> Any:
    return sides.inner(u_of(block, sides), to_rows(block, sides, Y, s))


def _z(block: Block, sides: Sides, Y: Array | DoubleDouble, s: Any, for_A: Any, Yx: Any) -> Change:
    """This block's rows of the z in `ZZt`."""
    H = to_rows(block, sides, Y, s)
    return sides.each_times(H, for_A) - sides.times(u_of(block, sides), Yx), 0.0


def _u_dot_z(block: Block, sides: Sides, *rest: Any) -> Any:
    return sides.inner(u_of(block, sides), _z(block, sides, *rest)[0])


def _masked(block: Block, U: Array) -> Array:
    """U, with 0 in the rows of weight 0, which are no part of the data."""
    return U if block.weights is None else np.where(counted(block), U, 0.0)


def _image_squares(block: Block, V: Array) -> Array:
    image = _masked(block, multiply(block.A, V))
    return dots(image, image)


def _entry_squares(block: Block) -> Array:
    counts = None if block.weights is None else counted(block)[:, 0]
    return column_squares(Block(block.A, block.b, block.start, counts))


def _b_squares(block: Block) -> Array:
    b = _masked(block, block.b)
    return dots(b, b)


@dataclass(frozen=True)
class ZZt:
    """ZZᵀ = H₁(‖x‖²W + W_h)H₁ᵀ + (tᵀWt)𝒦² − H₁Wt xᵀ𝒦 − 𝒦x tᵀWH₁ᵀ, at two solves a product.

    The diagonal W and W_h hold the squares of `sizes`, by which rows of L and h are perturbed.
    With several right-hand sides, ‖x‖² and tᵀWt are k × k matrices that multiply from the right.
    """

    at: Linearization
    sizes: Amounts
    tolerance: float
    coupled: bool = True  # False leaves the term 𝒦a tᵀ out of H₁

    @cached_property
    def _lift_norm(self) -> float:
        """About ‖AC†‖, by which the error of a solve grows in the rows of H₁ᵀv for C."""
        space = self.at.system.nullspace
        if not space.binding or self.tolerance <= MIN_RTOL:
            return 0.0
        E = gaussian(stream(), space.C.shape[0])
        return float(np.sqrt(self.at.rows.sum(_image_squares, space.lift(E))[0]) / norm(E))

    @cached_property
    def _constants(self) -> tuple[Any, Any, Any, float]:
        """‖x‖²W + W_h for the rows of C and of A, tᵀWt, and the tolerance of the first solve."""
        at, (A, b, C, d), lam = self.at, self.sizes, self.at.multipliers
        xx, identity = at.sides.inner(at.x, at.x), np.eye(at.sides.k)
        for_C, for_A = C**2 * xx + d**2 * identity, A**2 * xx + b**2 * identity
        ratio = np.trace(for_C).real / (np.trace(for_A).real or np.trace(for_C).real)
        growth = max(1.0, self._lift_norm * np.sqrt(ratio) / 4)
        tWt = C**2 * at.sides.inner(lam, lam) + A**2 * _moments_of(at)[0]
        return for_C, for_A, tWt, max(self.tolerance / growth, MIN_RTOL)

    def __call__(self, V: Array) -> Array:
        at, (A, _, C, _), x, lam = self.at, self.sizes, self.at.x, self.at.multipliers
        sides, (uu, back_u, weighted) = at.sides, _moments_of(at)
        inner, times, each_times = sides.inner, sides.times, sides.each_times
        for_C, for_A, tWt, tolerance = self._constants
        first = at.adjoint(V, tolerance)
        Y, s = rounded(first.Y), first.s * self.coupled
        Yx, top = sides.each_adjoint(inner(x, Y)), times(lam, s) - first.mu

        # The rows of H₁ᵀV for A are u s − ΩJY, and enter only through these.
        if at.refining:
            along = at.rows.sum(_u_dot_adjoint, sides, first.Y, s)
        else:
            along = uu @ s - sides.joined(arrays.inner(back_u, Y))

        # ZZᵀV = H₁z − 𝒦w, with z = (‖x‖²W + W_h)H₁ᵀV − Wt Yᴴx and w = x (H₁ᵀV)ᴴWt − Y tᴴWt.
        E: Array = times(lam, C**2 * Yx) - each_times(top, for_C)
        G: Array = each_times(Y, tWt)
        G = G - times(x, sides.each_adjoint(C**2 * inner(lam, top) + A**2 * along))
        if at.refining:  # JᵀΩz would lose its digits in the sums below, so keep z as rows
            rows = sides, first.Y, s, for_A, A**2 * Yx
            if not self.coupled:  # `forward` would add that term
                G -= at.coupled(at.rows.sum(_u_dot_z, *rows) - inner(lam, E))
            return at.forward((-E, -G), self.tolerance, at.rows, _z, *rows)
        known = not weighted and at.problem.penalty is None
        normal = first.normal if known else at.rows.sum(_weighted_normal, Y)
        back = arrays.combine(back_u, sides.parted(s)) - normal
        G -= each_times(back, for_A) - arrays.combine(back_u, sides.parted(A**2 * Yx))
        if self.coupled:
            scaled = (along.reshape(sides.k, -1, sides.k) @ for_A).reshape(along.shape)
            G += at.coupled(scaled - A**2 * uu @ Yx - inner(lam, E))

        # vᵀZZᵀv/‖v‖ is known already, and bounds the product's norm from below.
        energy = (dots(Y, G) + dots(first.mu, E)).reshape(-1, sides.k).sum(axis=1)
        rayleigh = np.abs(energy) / np.maximum(norms(sides.columns(V)), TINY)
        at.solves += G.shape[1]
        allowed: Array = self.tolerance * np.outer(rayleigh, 1 / norms(np.abs(at.ritz.inverse.T)))
        allowed = allowed.reshape(1, -1) / np.sqrt(sides.k)
        G, E = (each_times(part, at.ritz.W) for part in (G, E))
        found = at.by_ritz_vector(_warm_solve, G, E, *first.solved, allowed)
        return each_times(found, at.ritz.inverse)


def _warm_solve(
    system: CertifiedSystem, G: Array, E: Array, Y: Array, normal: Array, allowed: Array
) -> Array:
    """𝒦G + C_A†E, with this error in the 2-norm. An iteration starts from a multiple of Y."""
    space, HY = system.nullspace, normal - system.hessian.second_order(Y)
    energy = np.maximum(dots(Y, HY), TINY)
    # √‖𝒦‖ turns an error in the H-norm into one in the 2-norm.
    probe = norm(system.spectrum.probe) / np.sqrt(max(system.spectrum.energy, TINY))
    root_norm = np.maximum(norms(Y) / np.sqrt(energy), max(probe, TINY))
    reference = allowed[0] / root_norm / MIN_RTOL
    if system.is_direct:
        return system.solve(G, E, MIN_RTOL, reference)
    start = space.lift(space.attainable(E)) if E.any() else np.zeros_like(Y)
    G = G - system.multiply(start) if E.any() else G
    share = dots(Y, G) / energy
    rest: Array = system.inverse(G - share * HY, MIN_RTOL, reference)
    return start + share * Y + rest


def product_tolerance(request: Request) -> float:
    """Of a product, relative to the operator."""
    if request.exact:
        return EXACT_RTOL
    return max(min(request.rtol, _CHEAP_RTOL if request.cheap else _MAX_RTOL), MIN_RTOL)


def spectral_norm(request: Request, of_stack: Map, risk: float = _RISK) -> Array:
    """‖M‖₂ for the chosen rows of M, given the product with MMᵀ."""
    n, rtol, rows, sides = request.at.x.size, request.rtol, request.reals, request.at.sides

    def B(V: Array) -> Array:
        return np.asarray(sides.columns(of_stack(sides.stack(V))))

    if request.exact and len(rows) <= _MAX_FORMED:
        formed = np.hstack([B(unit_vectors(n, batch))[rows] for batch in batches(rows, n)])
        return np.full(3, np.sqrt(max(np.linalg.eigvalsh(formed / 2 + formed.T / 2)[-1], 0.0)))

    def restricted(v: Array) -> Array:
        full = np.zeros((n, 1))
        full[rows] = v
        return B(full)[rows]

    product = B if len(rows) == n else restricted
    lanczos = partial(largest_eigenvalue, product, len(rows), stream(request.seed))
    if request.exact:
        return np.full(3, np.sqrt(lanczos(residual=_EXACT, slack=_EXACT, risk=_RISK)[0]))
    # On a large problem the upper end may trail, since closing it takes 3 times the steps.
    slack = (_CHEAP_SLACK if request.cheap else _SLACK) * rtol
    theta, above = lanczos(residual=4 * rtol, slack=slack, risk=risk)
    margin = 1 + 2 * product_tolerance(request)  # for the error of the products
    return np.sqrt([theta / margin, theta, above * margin])


def derivative_norm(
    request: Request, sizes: Amounts, *, coupled: bool = True, risk: float = _RISK
) -> Array:
    """‖Z‖₂ for these sizes. With A and C exact, that is the norm of columns of H₁."""
    at, unit = request.at, max(sizes)
    if unit == 0 or not (sizes.A or sizes.b or len(at.multipliers)):
        return np.zeros(3)
    gram = ZZt(at, Amounts(*(size / unit for size in sizes)), product_tolerance(request), coupled)
    key = ("Z", gram.sizes, coupled, risk, request.key)
    return unit * at.remember(key, lambda: spectral_norm(request, gram, risk))


def inverse_norm(request: Request) -> Array:
    """‖𝒦‖₂."""
    at, tolerance = request.at, product_tolerance(request)
    unit = float(at.problem.column_norms.min()) ** 2  # keeps the square from overflowing

    def square(V: Array) -> Array:
        return at.inverse(unit * at.inverse_transposed(unit * V, tolerance), tolerance)

    return at.remember(("K", request.key), lambda: spectral_norm(request, square)) / unit


def _frobenius(request: Request, lengths: Lengths, shape: tuple[int, int]) -> Array:
    if request.exact or shape[1] <= _MAX_SUMMED:
        return np.full(3, frobenius_norm(lengths, shape))
    rng = stream(request.seed, 1)
    return frobenius_interval(lengths, shape[1], rng, request.rtol, _RISK)


def matrix_norms(request: Request) -> tuple[Array, Array]:
    """‖A‖_F and ‖C‖_F."""
    rows, C = request.at.problem.model.rows, request.at.system.nullspace.C

    def compute() -> tuple[Array, Array]:
        if rows.entries is not None:
            of_A = np.full(3, np.sqrt(rows.sum(_entry_squares).sum()))
        else:
            of_A = _frobenius(request, lambda V: np.sqrt(rows.sum(_image_squares, V)), rows.shape)
        if scipy.sparse.issparse(C):
            return of_A, np.full(3, norm(C.data))
        transposed: Matrix = C.T
        return of_A, _frobenius(request, lambda U: norms(multiply(transposed, U)), transposed.shape)

    of_A, of_C = request.at.remember(("norms", request.key[1:]), compute)
    twice = np.sqrt(request.at.sides.width)  # the real form holds each part twice
    return of_A / twice, of_C / twice


def vector_norms(at: Linearization) -> tuple[float, float]:
    """‖b‖ and ‖d‖."""
    return float(np.sqrt(at.problem.model.rows.sum(_b_squares).sum())), norm(at.problem.d)


def u_norm(at: Linearization) -> float:
    """‖u‖_F, which is ‖r‖ without weights."""
    return float(np.sqrt(np.trace(_moments_of(at)[0]).real))


def _relative(request: Request, alpha: float, beta: float, absolute: Array) -> Array:
    """Times the size of the perturbed data, over that of x."""
    (A, C), (b, d) = matrix_norms(request), vector_norms(request.at)
    parts = np.broadcast_arrays(alpha * A, beta * b, alpha * C, beta * d)
    size: Array = np.hypot.reduce(np.array(parts)[np.array(request.perturb) > 0], axis=0)
    return absolute * size / norm(request.x) if request.x.any() else np.full(3, np.inf)


def normwise(request: Request, alpha: float, beta: float) -> Array:
    """κ_n = ‖Z‖₂ ‖[L h]‖_𝓕/‖x‖."""
    A, b, C, d = request.perturb
    sizes = Amounts(A / alpha, b / beta, C / alpha, d / beta)
    problem = request.at.problem
    stored = problem.model.rows.entries is not None and scipy.sparse.issparse(problem.C)
    risk = _SOLE_RISK if stored else _RISK
    return _relative(request, alpha, beta, derivative_norm(request, sizes, risk=risk))


def normwise_bound(request: Request, alpha: float, beta: float, split: bool) -> Array:
    """κ_n^U of Theorem 4.2, or with `split` the second, looser bound."""
    at, (A, b, C, d) = request.at, request.perturb
    for_C, for_A, x = max(C, d), max(A, b), norm(at.x)
    if x == 0:
        return np.full(3, np.inf)
    t = np.hypot(for_C * norm(at.multipliers), for_A * u_norm(at))
    if split:
        parts = (Amounts(0, 0, 0, for_C), Amounts(0, for_A, 0, 0))
        H1 = sum(derivative_norm(request, sizes, coupled=False) for sizes in parts)
        factor = 2 * max(1.0, x * norm(at.a)) / beta + 1 / alpha
    else:
        H1, factor = derivative_norm(request, Amounts(0, for_A, 0, for_C)), 1 / alpha
    K = inverse_norm(request) if t else np.zeros(3)
    s = np.hypot(max(1.0, np.hypot(beta / alpha, 1 / x)), np.sqrt(beta / alpha))
    return _relative(request, alpha, beta, s * (x / beta * H1 + factor * t * K))
