"""Error models, for ``solve(..., noise=)``. Column n of [A b] is b.

============== =====================================================================
`Stored`       only the nonzero entries of A are noisy
`Observations` A is exact, and b has a covariance
`ByRow`        errors are correlated within each row
`Shared`       one measurement enters several entries, as in a Hankel or Toeplitz A
`Relative`     each entry errs by a fraction of its true value
============== =====================================================================
"""

from ._problem.noise.by_row import ByRow
from ._problem.noise.observations import Observations
from ._problem.noise.relative import Relative
from ._problem.noise.shared import Shared
from ._problem.noise.stored import Stored

__all__ = ["ByRow", "Observations", "Relative", "Shared", "Stored"]
