"""The few loops that take most of the time: compiled where that was possible, else SciPy's.

`twins` says what each computes. Callers use ``kernels.loops``, which is one module or the other.
The loops trust the indices of a sparse matrix, so the caller's matrices first pass `inspect`.
"""

import os
from contextlib import suppress
from typing import TYPE_CHECKING

from . import twins

if TYPE_CHECKING:
    from . import compiled as loops
else:
    loops = twins
    with suppress(ImportError):
        from . import compiled

        # A build that an older checkout left behind has other signatures.
        if compiled.INTERFACE == twins.INTERFACE and os.environ.get("TLSE_KERNELS") != "scipy":
            loops = compiled

__all__ = ["loops"]
