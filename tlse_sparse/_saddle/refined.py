"""Iterative refinement of saddle-point solves, with residuals in doubled precision.

A solve in working precision errs by ε·cond(J) in the H-norm. Where some rows are far heavier than
those that decide the answer, the problem is called stiff (Björck, 1996, section 4.4), and worse
happens. The product of a heavy row with y is a tiny difference, whose rounding Ω² magnifies. So the
rows of ΩᵀJy lose digits as cond(J) times the ratio of the rows' sizes.

Refinement corrects both, if y is kept as the sum of two arrays and products with A don't round.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._base.arrays import EPS, TINY, Array, multiply, norm, norms
from .._base.probes import gaussian, stream
from .._linalg.doubled import Accurate, DoubleDouble, doubled_product
from .._rows.rows import Block, Rows, readable, with_entries
from .system import CertifiedSystem, KKTSystem

# A stiffness s costs a factor s² in accuracy, so s < this costs under 5 of 16 digits.
MODERATE = 300.0
# The most corrections. Each multiplies the error by ε·cond(J), which is 0.1 or less wherever x
# itself was accepted.
_PASSES = 12
# Stop at a correction > this · the larger of the last two: it is rounding (empirical).
_PROGRESS = 0.5
# Stop at a relative correction · stiffness² ≤ this. That is the error left in ΩᵀJy, four digits
# below any that is shown.
_SETTLED = 1e-10


class Amplification(NamedTuple):
    """By how much a system magnifies rounding."""

    condition: float  # of J on null(C), with columns of norm 1
    stiffness: float  # the size of the heaviest row, over that of the rows that decide y


def _row_sizes(block: Block, V: Array) -> list[Array]:
    """Column 0 of V is a weak direction. The rows' sizes show in each further pair of columns."""
    image = block.forward(V)
    shares, sizes = image[:, 0] ** 2, np.hypot(image[:, 1::2], image[:, 2::2])
    inverse = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    return [np.array([sizes.max(axis=0, initial=0.0), shares @ inverse, [shares.sum()] * 2])]


def condition_of(system: CertifiedSystem) -> float:
    """From the Rayleigh quotient of the certificate's probe, to an order of magnitude."""
    probe, energy = system.spectrum.probe, system.spectrum.energy
    return max(float(system.size(probe)[0] / np.sqrt(max(energy, TINY))), 1.0)


def amplification(system: CertifiedSystem, x: Array) -> Amplification:
    """Both figures to an order of magnitude, from the certificate and at most five products."""
    condition, probe = condition_of(system), system.spectrum.probe
    if condition < MODERATE:  # the stiffness that matters is never above the condition
        return Amplification(condition, 1.0)
    # A row's size is that of its entries for absolute changes, and of its terms for relative ones.
    noise, x = gaussian(stream(), len(x), 2), np.abs(x).max(axis=1, keepdims=True)
    V = np.hstack([probe / norm(probe), noise, noise * x / (x.max() or 1.0)])
    heaviest, inverse, total = np.array(system.rows.sum(_row_sizes, V)).transpose(1, 0, 2)
    ratios = heaviest.max(axis=0) * inverse.sum(axis=0) / np.maximum(total.sum(axis=0), TINY)
    return Amplification(condition, float(np.clip(ratios.max(), 1.0, condition)))


def with_readable_entries(rows: Rows) -> Rows:
    """Products in doubled precision need entries, which a small operator can give."""
    wanted = rows.entries is None and rows.precision == EPS and readable(rows)
    return rows.transform(with_entries) if wanted else rows


def accurate(block: Block) -> Block:
    """The block with products that round only at their end, if it has entries."""
    return block if block.entries is None else replace(block, A=Accurate(block.stored))


def image(block: Block, Y: Array | DoubleDouble) -> Array:
    """JY before it is weighted, and without cancellation if Y is doubled."""
    if not isinstance(Y, DoubleDouble):
        return block.image(Y)
    return accurate(block).image(Y.high) + block.image(Y.low)


def forward(block: Block, Y: Array | DoubleDouble) -> Array:
    """JY, likewise."""
    return block.whiten(image(block, Y))


def _normal(block: Block, Y: DoubleDouble) -> DoubleDouble:
    U = forward(block, Y)
    if block.plain and block.entries is not None:
        return doubled_product(block.stored, block.whiten_transposed(U), transposed=True)
    return DoubleDouble.of(accurate(block).backward(U))


def normal(rows: Rows, Y: DoubleDouble) -> Array:
    """JᵀJY. The blocks' terms cancel, so they are added before they are rounded."""
    return rows.sum(_normal, Y).rounded()


def constraint_product(system: KKTSystem, Y: DoubleDouble) -> Array:
    """CY."""
    C = system.nullspace.C
    return multiply(Accurate(C) if scipy.sparse.issparse(C) else C, Y.high) + multiply(C, Y.low)


def add_corrections(
    system: KKTSystem, Y: Array, correction: Callable[[DoubleDouble], Array], stiffness: float = 1.0
) -> DoubleDouble:
    """Add corrections to Y, until they are negligible or no longer shrink."""
    total, before = DoubleDouble.of(Y), np.full((2, Y.shape[1]), np.inf)
    for _ in range(_PASSES):
        total = (total + (step := correction(total))).normalized()
        # Large columns make small components count, so both norms must be done.
        size = np.maximum(
            norms(step) / np.maximum(norms(total.high), TINY),
            system.size(step) / np.maximum(system.size(total.high), TINY),
        )
        if ((size * stiffness**2 <= _SETTLED) | (size > _PROGRESS * before.max(axis=0))).all():
            break
        before = np.array([before[1], size])
    return total


def inverse(system: KKTSystem, G: Array, tolerance: float) -> DoubleDouble:
    """𝒦G, refined."""

    def correction(Y: DoubleDouble) -> Array:
        residual = G - normal(system.rows, Y) + system.hessian.second_order(Y.high)
        return system.solve(residual, -constraint_product(system, Y), tolerance)

    return add_corrections(system, system.inverse(G, tolerance), correction)
