# Small dense matrices, stored by rows. LAPACK's calls would cost more than their work.

cdef inline double inner(const double* u, const double* v, size n) noexcept nogil:
    cdef size j
    cdef double total = 0
    for j in range(n):
        total += u[j] * v[j]
    return total


cdef inline double weighted_inner(const double* u, const double* weights, const double* v, size n) noexcept nogil:
    cdef size j
    cdef double total = 0
    for j in range(n):
        total += u[j] * weights[j] * v[j]
    return total


cdef inline void axpy(double* y, double a, const double* x, size n) noexcept nogil:
    cdef size j
    for j in range(n):
        y[j] += a * x[j]


cdef inline void scaled_copy(double* y, double a, const double* x, size n) noexcept nogil:
    cdef size j
    for j in range(n):
        y[j] = a * x[j]


cdef bint cholesky(double* H, size m) noexcept nogil:
    """The lower triangle becomes L, with its diagonal inverted. False unless H is definite."""
    cdef size a, b
    cdef double pivot
    for a in range(m):
        for b in range(a):
            H[a * m + b] = (H[a * m + b] - inner(H + a * m, H + b * m, b)) * H[b * m + b]
        pivot = H[a * m + a] - inner(H + a * m, H + a * m, a)
        if not 0 < pivot < INFINITY:
            return False
        H[a * m + a] = 1 / sqrt(pivot)
    return True


cdef void solve_lower(const double* L, size m, double* B, size width) noexcept nogil:
    """B = L⁻¹B, for m rows of this width."""
    cdef size a, b
    for a in range(m):
        for b in range(a):
            axpy(B + a * width, -L[a * m + b], B + b * width, width)
        scaled_copy(B + a * width, L[a * m + a], B + a * width, width)


cdef void solve_upper(const double* L, size m, double* y) noexcept nogil:
    """y = L⁻ᵀy."""
    cdef size a
    for a in range(m - 1, -1, -1):
        y[a] *= L[a * m + a]
        axpy(y, -y[a], L + a * m, a)


cdef inline void add_exactly(double* high, double* low, double a, double b) noexcept nogil:
    """high + low += ab, in doubled precision."""
    cdef double product = a * b, total = high[0] + product, part = total - high[0]
    low[0] += fma(a, b, -product) + ((high[0] - (total - part)) + (product - part))
    high[0] = total
