"""About the most that x can be off, relative to itself, while its residuals look like rounding.

Errors δr, δg and δe in the residual, the gradient and the constraints move x by
𝒦Jᵀδr + 𝒦δg + C_A†δe. The certificate's probe is 𝒦 times a Gaussian vector in the scaled unknowns,
so its length measures the second term, and bounds the other two. Where the columns differ much in
size, that bound on the third is poor, and a probe of C_A† itself gives a better one.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._base.arrays import EPS, TINY, Array, dots, multiply_transposed, norm, norms_times
from .._base.probes import gaussian, stream
from .._base.sparse import row_norms, with_values
from .._saddle.system import CertifiedSystem
from .objective import LocalModel

_PROBES = 4  # their root mean square is below a tenth of the norm once in 5,000 draws at most
_PROBE_RTOL = 1e-8  # in the H-norm, in which the weakest direction may weigh √ε of the rest


class ConstraintProbe(NamedTuple):
    """For Ĉ, which is C with rows of norm 1 in the caller's own unknowns."""

    lengths: Array  # of the rows of C
    column_norms: Array  # of Ĉ
    gain: float  # about ‖Ĉ_A†‖_F


def probe_constraints(system: CertifiedSystem) -> ConstraintProbe | None:
    """It costs a solve, and needs the entries of independent rows."""
    space, C = system.nullspace, system.nullspace.C
    if not (space.binding and scipy.sparse.issparse(C)) or len(space.unenforced):
        return None
    lengths = row_norms(C)
    E = lengths[:, None] * gaussian(stream(), len(lengths), _PROBES)
    moved = system.solve(np.zeros((C.shape[1], _PROBES), order="F"), E, _PROBE_RTOL)
    squares = multiply_transposed(with_values(C, C.data**2), lengths[:, None] ** -2.0)[:, 0]
    return ConstraintProbe(lengths, np.sqrt(squares), norm(moved) / np.sqrt(_PROBES))


def rounding_bound(
    system: CertifiedSystem,
    model: LocalModel,
    mu: Array,
    misfit: Array,
    of_C: ConstraintProbe | None = None,
) -> float:
    """For the multipliers μ, and |CX − d| with rows of norm 1 in the scaled unknowns."""
    problem, space, spectrum = model.problem, system.nullspace, system.spectrum
    if not model.X.any() and not (model.gradient.any() or misfit.any() or problem.b_norms.any()):
        return 0.0
    if space.rescaled or not model.X.any():
        return np.inf
    probe, unmix = spectrum.probe, np.abs(model.inverse_W)
    of_gradient = norm(probe) * float((system.column_norms / space.scale).max())
    of_residual = min(np.sqrt(norm(probe) / space.scale.min()), of_gradient)
    # 𝒦JᵀJ𝒦 exceeds 𝒦 by the share of the shift, which grows as σ nears σ̄.
    of_shift = dots(probe, system.hessian.second_order(probe))[0] / max(spectrum.energy, TINY)
    of_residual *= np.sqrt(1 + of_shift)

    precision, precision_C = problem.rows.precision, getattr(problem.C, "precision", EPS)
    gradient = precision * model.sigmas * model.rho
    gradient += precision_C * norms_times(space.row_norms, mu)
    # Correlations magnify the rounding in r, and that of their own factor acts on r too.
    spread = system.rows.magnification
    size = spread * (model.size + (spread - 1) * model.sigmas * model.rho)
    moved = norm((of_residual * precision * size + of_gradient * gradient) @ unmix)
    if of_C is not None:
        seen = norm(norms_times(space.row_norms / of_C.lengths, misfit))
        moved += of_C.gain * (seen + precision_C * norm(norms_times(of_C.column_norms, model.X)))
    elif space.binding:
        off = max(precision_C * norm(norms_times(space.scale, model.X)), norm(misfit[space.kept]))
        moved += space.condition * off * (1 / space.scale.min() + of_residual)
    return float(moved / norm(model.X))
