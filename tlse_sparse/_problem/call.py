"""The arguments of one call of `solve`, kept so that it can be made again with some replaced."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import inputs
from .noise.model import Noise
from .noise.sizes import Default, Sizes, chosen_noise
from .penalty import Penalty
from .problem import Checked

# Arguments that only the library passes, for a regression or a curve.
OWN_UNITS = "own units"  # each unknown has a unit of its own, so that ‖x‖ has no meaning
DECLARED = "declared"  # it was given absolute=True
PENALTY_KEYWORD = "penalty keyword"  # how its caller would ask for a penalty


@dataclass(frozen=True)
class Call:
    """No later change to the caller's arrays shows here."""

    arguments: dict[str, Any]  # by name. They lack A, b, C and d if those are `checked`
    checked: Checked | None = None

    @property
    def noise(self) -> Noise:
        return noise_of(self.arguments)

    @property
    def own_units(self) -> bool:
        return bool(self.arguments.get(OWN_UNITS))

    @property
    def declared(self) -> bool:
        """Whether the caller said `absolute`, to `solve` or to `regress`."""
        return bool(self.arguments["absolute"] or self.arguments.get(DECLARED))

    @property
    def absolute(self) -> bool:
        """Whether reports take the sizes as they stand."""
        return bool(self.declared or self.arguments["scatter"])

    @property
    def absolute_by_default(self) -> bool:
        """Whether the statistics of the solution do. A regression's choice is only its own."""
        return bool(self.arguments["absolute"] or self.arguments["scatter"])

    @property
    def true_sizes(self) -> bool:
        """Whether the sizes are meant as true standard deviations, which the residuals can test."""
        return self.absolute or (self.arguments["absolute"] is None and self.noise._true_sizes)

    @property
    def sized(self) -> bool:
        """Whether the caller gave any size. An exact A says nothing of how large errors are."""
        if not isinstance(noise := self.noise, Sizes):
            return True
        no_A = isinstance(noise.std_A, Default) or (np.isscalar(noise.std_A) and noise.std_A == 0)
        return self.true_sizes or not (no_A and isinstance(noise.std_b, Default))

    def __getstate__(self) -> dict[str, Any]:
        """A callback belongs to its own process."""
        return vars(self) | {"arguments": self.arguments | {"callback": None}}


def noise_of(arguments: Mapping[str, Any]) -> Noise:
    return chosen_noise(*(arguments[name] for name in ("noise", "std_A", "std_b", "weights")))


def copies(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Of arguments that have passed their checks."""
    return {
        name: value if name == "callback" else _copy(value) for name, value in arguments.items()
    }


def _copy(value: Any) -> Any:
    if type(value) is np.ndarray:
        return value.copy()
    own = isinstance(value, str | int | float | Noise | Penalty)  # the last two hold copies
    if value is None or own or inputs.is_operator(value):
        return value
    try:
        return value.copy() if inputs.is_lazy(value) else deepcopy(value)
    except (TypeError, ValueError):  # a view of a file or of a buffer
        return tuple(map(_copy, value)) if isinstance(value, tuple | list) else np.array(value)
