# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, embedsignature=False, binding=False
"""The kernels of twins.py, compiled. Every loop runs without the GIL."""

from libc.math cimport fabs, fma, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memset

import numpy as np

INTERFACE = 2
COMPILED = True

include "lanes.pxi"
include "products.pxi"
include "gram.pxi"
include "triangular.pxi"
include "relaxation.pxi"
include "entries.pxi"
include "vectors.pxi"
include "text.pxi"
