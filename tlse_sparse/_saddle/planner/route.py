"""A route that has served one problem, and how a later one with the same C takes it up.

With the same J, the preconditioner stays. With new values or weights, a factor is made again on
its old analysis, and a multigrid hierarchy stays until the planner finds it slow. In every other
case the planner starts afresh.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..costs import Cost
from ..preconditioners.base import Jacobi, Preconditioner, Strength
from ..preconditioners.direct import Direct
from .candidates import Candidate
from .catalogue import Catalogue


class Route(NamedTuple):
    place: int  # of its candidate in the catalogue
    choices: int  # of the candidates there
    cost: Cost
    preconditioner: Preconditioner
    origin: object  # of the rows for which that was built
    census: Array | None  # of those rows


def resumed(route: Route, catalogue: Catalogue) -> tuple[Candidate[Preconditioner], Route] | None:
    """The candidate to start with, and the route as it then is. It may raise `RouteFailed`."""
    candidates, rows, old = catalogue.candidates, catalogue.rows, route.preconditioner
    if route.choices != len(candidates):  # so `place` would mean another candidate
        return None
    own = candidates[route.place]
    if rows.origin is route.origin:
        return _priced(own, route.cost), route
    if rows.entries is None or route.cost.perfect:
        return None
    if route.census is None or not np.array_equal(catalogue.bare.census[0], route.census):
        return None  # the pattern is another
    if own.strength == Strength.MULTIGRID:  # it ranks below a new hierarchy, which may replace it
        earlier = Candidate("the earlier amg", iter(()), lambda: old, Strength.MULTIGRID - 1)
        return _priced(earlier, route.cost._replace(set_up=0.0)), route
    if isinstance(old, Direct):
        normal = catalogue.recipes[own][0]()
        if not normal.is_analyzed:
            return None
        new: Preconditioner = Direct(normal, None if old.shift is None else -old.shift[:, 0])
    elif isinstance(old, Jacobi):
        new = own.build()
    else:
        return None
    return _priced(own, route.cost), route._replace(preconditioner=new, origin=rows.origin)


def _priced(candidate: Candidate[Preconditioner], cost: Cost) -> Candidate[Preconditioner]:
    candidate.cost, candidate.final = cost, True
    return candidate
