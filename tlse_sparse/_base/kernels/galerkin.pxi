# The set-up of multigrid, for 32-bit indices. Others go to the twins.

@cython.final
cdef class _Sums:
    """One sparse row, while it is added up."""

    cdef double[::1] values
    cdef int32_t[::1] seen, touched
    cdef size count

    def __init__(self, size n):
        self.values, self.touched, self.seen = np.zeros(n + 1), np.empty(n + 1, np.int32), np.full(n + 1, -1, np.int32)

    cdef inline void add(self, int32_t stamp, double factor, Pattern* A, size i) noexcept nogil:
        cdef size p, count = self.count
        cdef int32_t j
        cdef int32_t* seen = &self.seen[0]
        cdef int32_t* touched = &self.touched[0]
        cdef double* values = &self.values[0]
        for p in range(A.starts[i], A.starts[i + 1]):
            j = A.columns[p]
            values[j] += factor * A.values[p]
            touched[count] = j  # with no branch, which would be mispredicted half of the time
            count, seen[j] = count + (seen[j] != stamp), stamp
        self.count = count


cdef inline void _prefetch_row(Pattern* A, size i) noexcept nogil:
    prefetch(A.values + A.starts[i])
    prefetch(A.columns + A.starts[i])


def triple_product(R, M, P):
    cdef Csr first = Csr(R), second = Csr(M), third = Csr(P)
    require(first.n == second.rows and second.n == third.rows)
    if first.wide or second.wide or third.wide:
        return twins.triple_product(R, M, P)
    cdef Pattern left = _pattern(first), middle = _pattern(second), right = _pattern(third)
    cdef _Sums inner = _Sums(second.n), outer = _Sums(third.n)
    cdef size i, p, j, count = 0
    cdef int32_t[::1] ends = np.zeros(left.rows + 1, np.int32), columns = np.empty(second.count + third.n, np.int32)
    cdef double[::1] values = np.empty(columns.shape[0])
    with nogil:
        for i in range(left.rows):
            if count + third.n > columns.shape[0]:
                with gil:
                    if 2 * count + third.n >= 2**31:
                        return twins.triple_product(R, M, P)
                    columns, values = np.resize(columns, 2 * count + third.n), np.resize(values, 2 * count + third.n)
            inner.count = outer.count = 0
            for p in range(left.starts[i + 1], left.starts[min(i + 2, left.rows)]):
                _prefetch_row(&middle, left.columns[p])
            for p in range(left.starts[i], left.starts[i + 1]):
                inner.add(i, left.values[p], &middle, left.columns[p])
            for p in range(inner.count):
                _prefetch_row(&right, inner.touched[p])
            for p in range(inner.count):
                j = inner.touched[p]
                outer.add(i, inner.values[j], &right, j)
                inner.values[j] = 0
            _sort(&outer.touched[0], outer.count)
            for p in range(outer.count):
                j = columns[count + p] = outer.touched[p]
                values[count + p], outer.values[j] = outer.values[j], 0
            count = ends[i + 1] = count + outer.count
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
