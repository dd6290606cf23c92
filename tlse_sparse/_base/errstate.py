"""NumPy's handling of floating-point errors: ours inside the library, and the caller's outside.

The iterations check for overflow themselves, so NumPy must neither warn nor raise in them.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

_CALLERS: ContextVar[Any] = ContextVar("errstate", default=None)  # None outside the library


def quietly(function: Callable[P, T]) -> Callable[P, T]:
    """Decorates a public function, so that it ignores floating-point errors."""

    @wraps(function)
    def wrapped(*arguments: P.args, **keywords: P.kwargs) -> T:
        token = _CALLERS.set(_CALLERS.get() or np.geterr())
        try:
            with np.errstate(all="ignore"):
                return function(*arguments, **keywords)
        finally:
            _CALLERS.reset(token)

    return wrapped


def as_caller(function: Callable[[T], object], argument: T) -> None:
    """Call the caller's own function under the caller's own settings."""
    settings, token = _CALLERS.get() or {}, _CALLERS.set(None)
    try:
        with np.errstate(**settings):
            function(argument)
    finally:
        _CALLERS.reset(token)
