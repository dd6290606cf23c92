# The set-up of multigrid, for 32-bit indices. Others go to the twins.

# In a product, a run of rows with one pattern is formed at once.
cdef enum:
    MAX_RUN = 6  # the motions of a rigid body
    MIN_RUN = 3  # fewer would leave most lanes idle

ctypedef struct six:
    double v[MAX_RUN]

ctypedef fused row_group:
    one
    six


@cython.final
cdef class _Sums:
    """Sparse rows with one pattern, while they are added up."""

    cdef double[::1] values
    cdef int32_t[::1] seen, touched
    cdef size count

    def __init__(self, size n, size rows):
        self.values, self.touched, self.seen = np.zeros((n + 1) * rows), np.empty(n + 1, np.int32), np.full(n + 1, -1, np.int32)


cdef inline void _add_row(_Sums sums, int32_t stamp, row_group factors, Pattern* A, size i) noexcept nogil:
    cdef size p, l, count = sums.count
    cdef double a
    cdef int32_t j
    cdef int32_t* seen = &sums.seen[0]
    cdef int32_t* touched = &sums.touched[0]
    cdef row_group* values = <row_group*>&sums.values[0]
    for p in range(A.starts[i], A.starts[i + 1]):
        j, a = A.columns[p], A.values[p]
        for l in range(sizeof(row_group) // 8):
            values[j].v[l] += a * factors.v[l]
        touched[count] = j  # with no branch, which would be mispredicted half of the time
        count, seen[j] = count + (seen[j] != stamp), stamp
    sums.count = count


cdef inline void _prefetch_row(Pattern* A, size i) noexcept nogil:
    prefetch(A.values + A.starts[i])
    prefetch(A.columns + A.starts[i])


cdef inline size _product_rows(
    Pattern* R, Pattern* M, Pattern* P, size i, size rows, _Sums inner, _Sums outer, int32_t* columns, double* values, row_group* kind
) noexcept nogil:
    """Write `rows` rows of RMP from the i-th on, and return the length of each. `kind` is only a type."""
    cdef size p, l, j, length = R.starts[i + 1] - R.starts[i]
    cdef row_group factors
    cdef row_group* sums = <row_group*>&inner.values[0]
    inner.count = outer.count = 0
    memset(&factors, 0, sizeof(row_group))
    for p in range(R.starts[i + rows], R.starts[min(i + rows + 1, R.rows)]):
        _prefetch_row(M, R.columns[p])
    for p in range(R.starts[i], R.starts[i + 1]):
        for l in range(1 if row_group is one else rows):
            factors.v[l] = R.values[p + l * length]
        _add_row(inner, i, factors, M, R.columns[p])
    for p in range(inner.count):
        _prefetch_row(P, inner.touched[p])
    for p in range(inner.count):
        j = inner.touched[p]
        _add_row(outer, i, sums[j], P, j)
        memset(&sums[j], 0, sizeof(row_group))
    _sort(&outer.touched[0], outer.count)
    sums = <row_group*>&outer.values[0]
    for p in range(outer.count):
        j = outer.touched[p]
        for l in range(1 if row_group is one else rows):
            columns[p + l * outer.count], values[p + l * outer.count] = j, sums[j].v[l]
        memset(&sums[j], 0, sizeof(row_group))
    return outer.count


def triple_product(R, M, P):
    """RMP. The near-null vectors of an aggregate give R a run of rows with one pattern."""
    cdef Csr first = Csr(R), second = Csr(M), third = Csr(P)
    require(first.n == second.rows and second.n == third.rows)
    if first.wide or second.wide or third.wide:
        return twins.triple_product(R, M, P)
    cdef Pattern left = _pattern(first), middle = _pattern(second), right = _pattern(third)
    cdef _Sums inner = _Sums(second.n, 1), outer = _Sums(third.n, 1), inner_run = None, outer_run = None
    cdef size l, rows, length, room, i = 0, count = 0
    cdef int32_t[::1] ends = np.zeros(left.rows + 1, np.int32), columns = np.empty(second.count + third.n, np.int32)
    cdef double[::1] values = np.empty(columns.shape[0])
    with nogil:
        while i < left.rows:
            rows = _run_end(left, i, MAX_RUN) - i if left.starts[i] < left.starts[i + 1] else 1
            rows = rows if rows >= MIN_RUN else 1
            if count + rows * third.n > columns.shape[0]:
                room = 2 * count + rows * third.n
                with gil:
                    if room >= 2**31:
                        return twins.triple_product(R, M, P)
                    columns, values = np.resize(columns, room), np.resize(values, room)
            if rows == 1:
                length = _product_rows(&left, &middle, &right, i, 1, inner, outer, &columns[count], &values[count], <one*>NULL)
            else:
                if inner_run is None:
                    with gil:
                        inner_run, outer_run = _Sums(second.n, MAX_RUN), _Sums(third.n, MAX_RUN)
                length = _product_rows(&left, &middle, &right, i, rows, inner_run, outer_run, &columns[count], &values[count], <six*>NULL)
            for l in range(rows):
                count = ends[i + l + 1] = count + length
            i += rows
    return values.base[:count], columns.base[:count], ends.base


def connections(M, root, double threshold):
    cdef Csr whole = Csr(M)
    if whole.wide:
        return twins.connections(M, root, threshold)
    cdef Pattern A = _pattern(whole)
    cdef Vector inverse = Vector(1 / root, whole.n)
    cdef int32_t[::1] ends = np.zeros(A.rows + 1, np.int32), columns = np.empty(whole.count + 1, np.int32)
    cdef double[::1] sums = np.empty(A.rows)
    cdef size i, p, count = 0
    cdef double scaled, total
    require(A.rows == whole.n)
    with nogil:
        for i in range(A.rows):
            total = 0
            for p in range(A.starts[i], A.starts[i + 1]):
                scaled, columns[count] = fabs(A.values[p]) * inverse.at[A.columns[p]], A.columns[p]
                total, count = total + scaled, count + (scaled * inverse.at[i] >= threshold)
            sums[i], ends[i + 1] = total / inverse.at[i], count
    return sums.base, columns.base[:count], ends.base


def split_triangle(M, size first, size last):
    cdef Csr whole = Csr(M)
    if whole.wide:
        return twins.split_triangle(M, first, last)
    require(0 <= first <= last <= whole.rows == whole.n)
    cdef Pattern A = _pattern(whole)
    cdef size i, p, j, own = 0, other = 0, room = A.starts[last] - A.starts[first] + last - first
    cdef int32_t[::1] own_ends = np.zeros(last - first + 1, np.int32), other_ends = np.zeros(last - first + 1, np.int32)
    cdef int32_t[::1] own_columns = np.empty(room, np.int32), other_columns = np.empty(room, np.int32)
    cdef double[::1] own_values = np.empty(room), other_values = np.empty(room)
    cdef double diagonal, beyond
    with nogil:
        for i in range(first, last):
            diagonal = beyond = 0
            for p in range(A.starts[i], A.starts[i + 1]):
                j = A.columns[p]
                if not first <= j < last:
                    other_columns[other], other_values[other], other = j, A.values[p], other + 1
                    beyond += fabs(A.values[p])
                elif j < i:
                    own_columns[own], own_values[own], own = j - first, A.values[p], own + 1
                elif j == i:
                    diagonal = A.values[p]
            own_columns[own], own_values[own], own = i - first, diagonal + beyond / 2, own + 1
            if beyond:
                other_columns[other], other_values[other], other = i, -beyond / 2, other + 1
            own_ends[i - first + 1], other_ends[i - first + 1] = own, other
    return (
        (own_values.base[:own], own_columns.base[:own], own_ends.base),
        (other_values.base[:other], other_columns.base[:other], other_ends.base),
    )
