# The search of a small problem for a lower minimum, as _objectives/varying/multistart.py makes it.
#
# f depends only on the direction of z, so a vertical line is a point like any other. The directions
# that change the weights are scanned, each with the best of the others. Descents start from the lowest.

cdef enum:
    SLOPES = 64  # of each sign, for a line: about six a decade
    DESCENTS = 32  # from the lowest of the directions that are drawn
    SEARCH_STEPS = 25  # of each, which is enough to rank the minima

cdef double SLOPE_MARGIN = 30.0  # this far past the ratios of the error sizes, weights are constant to 0.1%
cdef double CANCELLED = 1e-10  # a direction that keeps less than this share of its error size has none
cdef double TIE = 1e-10  # an objective lower by less than this share is no lower

cdef struct Search:
    size count, noisy  # the rows of `basis`, of which so many first ones change the weights
    double* basis  # of null([C d]). Its noisy rows are orthonormal in the typical variances
    double* typical
    double* axes  # for each column, the direction in which it has the most of the error
    double* values
    double* best
    double lowest
    const double* drawn  # random shares of the axes
    size draws, stride


cdef void split_basis(Small* s, Search* t) noexcept nogil:
    """Gram-Schmidt with pivoting, in the geometric means of the variances."""
    cdef size i, j, a, pivot, n = s.n
    cdef double* B = t.basis
    cdef double total, count, square, largest
    for j in range(n):
        total = count = 0
        for i in range(s.q):
            if s.V[i * n + j] > 0:
                total, count = total + log(s.V[i * n + j]), count + 1
        t.typical[j] = exp(total / count) if count else 0.0
    for a in range(t.count):
        t.values[a] = CANCELLED**2 * weighted_inner(B + a * n, t.typical, B + a * n, n)
    t.noisy = 0
    while True:
        pivot, largest = -1, 0
        for a in range(t.noisy, t.count):
            square = weighted_inner(B + a * n, t.typical, B + a * n, n)
            if square > max(t.values[a], largest):
                pivot, largest = a, square
        if pivot < 0:
            return
        for j in range(n):
            B[pivot * n + j], B[t.noisy * n + j] = B[t.noisy * n + j], B[pivot * n + j] / sqrt(largest)
        t.values[pivot] = t.values[t.noisy]
        for a in range(t.noisy + 1, t.count):
            axpy(B + a * n, -weighted_inner(B + a * n, t.typical, B + t.noisy * n, n), B + t.noisy * n, n)
        t.noisy += 1


cdef double profile(Small* s, Search* t) noexcept nogil:
    """Move z to the least f along the directions that leave the weights as they are, and give that f."""
    s.m = t.count - t.noisy
    if not s.m:
        return objective(s, s.z)
    scaled_copy(s.W, 1.0, t.basis + t.noisy * s.n, s.m * s.n)
    if not (linearize(s, 0.0) and factor_hessian(s, NULL)):
        return s.f
    solve_lower(s.H, s.m, s.W, s.n)
    solve_lower(s.H, s.m, s.y, 1)
    s.f -= set_step(s)
    axpy(s.z, -1.0, s.step, s.n)
    return s.f


cdef void descend_from(Small* s, Search* t) noexcept nogil:
    """From z, in the plane across it. The end is kept if it is the lowest so far."""
    cdef size a, left_out = 0, n = s.n
    cdef double along, most = 0, square = weighted_inner(s.z, t.typical, s.z, n)
    if not (square > 0 and profile(s, t) < INFINITY):
        return
    for a in range(t.noisy):
        along = fabs(weighted_inner(t.basis + a * n, t.typical, s.z, n))
        if along > most:
            left_out, most = a, along
    s.m = 0
    for a in range(t.count):
        if a != left_out:
            scaled_copy(s.W + s.m * n, 1.0, t.basis + a * n, n)
            axpy(s.W + s.m * n, -weighted_inner(t.basis + a * n, t.typical, s.z, n) / square, s.z, n)
            s.m += 1
    descend(s, SEARCH_STEPS, TIE / 100)
    along = objective(s, s.z)
    if along < (1 - TIE) * t.lowest:
        t.lowest = along
        scaled_copy(t.best, 1.0, s.z, n)


cdef void scan_line(Small* s, Search* t, const double* first) noexcept nogil:
    """Two noisy directions. Each row's weight turns at the slope where its two errors are equal."""
    cdef size i, k, n = s.n
    cdef double ratio, low = 1, high = 1
    cdef double* second = t.axes + n * n
    scaled_copy(second, -weighted_inner(first, t.typical, t.basis + n, n), t.basis, n)
    axpy(second, weighted_inner(first, t.typical, t.basis, n), t.basis + n, n)
    for i in range(s.q):
        ratio = weighted_inner(first, s.V + i * n, first, n) / weighted_inner(second, s.V + i * n, second, n)
        if EPSILON**2 < ratio < EPSILON**-2:
            low, high = min(low, ratio), max(high, ratio)
    low, high = sqrt(low) / SLOPE_MARGIN, sqrt(high) * SLOPE_MARGIN
    cdef double* slopes = t.values + 2 * SLOPES
    ratio = pow(high / low, 1.0 / (SLOPES - 1))
    for k in range(SLOPES):
        slopes[SLOPES + k], slopes[SLOPES - 1 - k], low = low, -low, low * ratio
    for i in range(2):  # all the values, and then a descent from each dip
        for k in range(2 * SLOPES):
            if i and not t.values[(k + 1) % (2 * SLOPES)] >= t.values[k] <= t.values[(k + 2 * SLOPES - 1) % (2 * SLOPES)]:
                continue
            scaled_copy(s.z, 1.0, first, n)
            axpy(s.z, slopes[k], second, n)
            if i:
                descend_from(s, t)
            else:
                t.values[k] = profile(s, t)


cdef void draw(Small* s, Search* t, size k) noexcept nogil:
    cdef size j
    memset(s.z, 0, 8 * s.n)
    for j in range(s.n):
        axpy(s.z, t.drawn[k * t.stride + j], t.axes + j * s.n, s.n)


cdef void scan_sphere(Small* s, Search* t) noexcept nogil:
    cdef size k, best, _
    for k in range(t.draws):
        draw(s, t, k)
        t.values[k] = profile(s, t)
    for _ in range(DESCENTS):
        best = 0
        for k in range(t.draws):
            best = k if not t.values[k] >= t.values[best] else best
        t.values[best] = INFINITY
        draw(s, t, best)
        descend_from(s, t)


cdef void search(Small* s, Search* t) noexcept nogil:
    """Lower `t.lowest` if that can be done, and leave its direction in `t.best`."""
    cdef size j, a, widest = 0, n = s.n
    cdef double square, most = 0
    split_basis(s, t)
    if t.noisy < 2:  # the weights keep their ratios, so there is one minimum
        return
    memset(t.axes, 0, 8 * n * n)
    for j in range(n):
        for a in range(t.noisy):
            axpy(t.axes + j * n, sqrt(t.typical[j]) * t.basis[a * n + j], t.basis + a * n, n)
        square = weighted_inner(t.axes + j * n, t.typical, t.axes + j * n, n)
        scaled_copy(t.axes + j * n, 1 / sqrt(square) if square > CANCELLED**2 else 0.0, t.axes + j * n, n)
        if square > most:
            widest, most = j, square
        scaled_copy(s.z, 1.0, t.axes + j * n, n)
        descend_from(s, t)
    if t.noisy == 2:
        scan_line(s, t, t.axes + widest * n)
    else:
        scan_sphere(s, t)
