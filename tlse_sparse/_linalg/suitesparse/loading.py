"""Loading pyspqr's extension, with its OpenBLAS on the right processor kernels.

That OpenBLAS is older than today's processors, and would fall back on kernels from before AVX, at
half the speed. It reads OPENBLAS_CORETYPE once, as it loads.
"""

import importlib
import os
from types import ModuleType

import numpy as np
import scipy.linalg  # noqa: F401  (its own OpenBLAS must not see the setting)

_SETTING = "OPENBLAS_CORETYPE"


def _has_avx2() -> bool:
    features = getattr(np._core._multiarray_umath, "__cpu_features__", {})  # type: ignore[attr-defined]
    return bool(features.get("AVX2") and features.get("FMA3"))


def _load() -> ModuleType:
    ours = _SETTING not in os.environ and _has_avx2()
    if ours:
        os.environ[_SETTING] = "Haswell"
    try:
        return importlib.import_module("_pyspqr")
    finally:
        if ours:
            del os.environ[_SETTING]


extension = _load()
HouseholderOrthogonal = importlib.import_module("pyspqr.pyspqr").HouseholderOrthogonal
