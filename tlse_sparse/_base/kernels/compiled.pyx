# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, embedsignature=False, binding=False
"""The compiled kernels, most of which twins.py defines. The long loops run without the GIL."""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, M_PI, NAN, exp, fabs, fma, log, pow, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

import numpy as np

from . import twins

INTERFACE = 9
COMPILED = True

include "processor.pxi"
include "lanes.pxi"
include "products.pxi"
include "normal.pxi"
include "gram.pxi"
include "doubled.pxi"
include "triangular.pxi"
include "symbolic.pxi"
include "multifrontal.pxi"
include "refinement.pxi"
include "relaxation.pxi"
include "galerkin.pxi"
include "variables.pxi"
include "entries.pxi"
include "vectors.pxi"
include "splines.pxi"
include "dense.pxi"
include "small_descent.pxi"
include "small_search.pxi"
include "small.pxi"
include "text.pxi"
