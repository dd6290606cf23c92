# The multifrontal LDLᵀ (Duff and Reid, 1983), on the fronts of symbolic.pxi. CHOLMOD is its twin.
#
# A front is a dense square, stored by columns. Its lower triangle gathers the matrix's entries and
# its children's updates. Eliminating its leading columns leaves L in them, DLᵀ above the diagonal,
# and in the rest the update for its parent.

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer

from scipy.linalg import cython_blas

ctypedef void (*Gemm)(char*, char*, int*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*) noexcept nogil

cdef object _capsule = cython_blas.__pyx_capi__["dgemm"]
cdef Gemm gemm = NULL  # stays so if SciPy's has other integers, and plain loops then do its work
if PyCapsule_GetName(_capsule).startswith(b"void (char *, char *, int *, int *, int *"):
    gemm = <Gemm>PyCapsule_GetPointer(_capsule, PyCapsule_GetName(_capsule))

cdef double DEPENDENT = 1e-12  # the least negative pivot: above the rounding that a dependent row leaves

cdef enum:
    ROUNDING = 100  # a pivot of the wrong sign keeps that if it is this many times the least
    PANEL = 4  # columns that are eliminated without BLAS
    SMALL = 400  # multiplications that take less than a call of BLAS


cdef void _update(double* F, int m, size first, size last, size start, size stop) noexcept nogil:
    """Subtract from columns `start` to `stop` the terms of the pivots `first` to `last`."""
    cdef size i, j, k
    cdef int height, width, depth
    cdef double u, minus = -1, plus = 1
    cdef double* column
    cdef const double* L
    if not gemm or (last - first) * (stop - start) * (m - start) < SMALL:
        for j in range(start, stop):
            for k in range(first, last):
                u, column, L = F[k + j * m], F + j * m, F + k * m
                for i in range(j, m):
                    column[i] -= u * L[i]
        return
    for k in range(first, last, 64):  # a product of this order stays in the cache, and on this thread
        for j in range(start, stop, 64):
            for i in range(j, m, 64):
                height, width, depth = min(m - i, 64), min(stop - j, 64), min(last - k, 64)
                gemm("N", "N", &height, &width, &depth, &minus, F + i + k * m, &m, F + k + j * m, &m, &plus, F + i + j * m, &m)


@cython.final
cdef class Elimination:
    """One numeric factorization. Threads may run `eliminate` for different owners at once."""

    cdef const int32_t[::1] starts, columns, order, edges, lists, parents, owners
    cdef const int64_t[::1] begins
    cdef const double[::1] entries, diagonal, sizes
    cdef const int32_t[::1] places
    cdef int32_t[::1] place, child, sibling
    cdef double[::1] values
    cdef size[::1] updates  # the address of each front's update: a triangle, packed by columns
    cdef list stacks  # which hold them
    cdef double floor
    cdef size positive

    def __init__(self, M, diagonal, tree, values, sizes, size positive, double floor):
        """Of M + diag(diagonal), into `values`.

        With a `floor`, M may be indefinite, and its first `positive` unknowns should have positive
        pivots. One that is too small for the `sizes` of the unknowns is then raised.
        """
        self.starts, self.columns, self.entries, self.diagonal = M.indptr, M.indices, M.data, diagonal
        self.order, self.edges, self.begins, self.lists, self.parents, self.owners, self.places = tree
        self.values, self.positive, self.floor = values, positive, floor
        cdef size s, n = self.order.shape[0], count = self.parents.shape[0]
        require(M.shape == (n, n) and len(diagonal) == n and len(values) == self.places[n])
        self.sizes = sizes if not floor else 1 / sizes[self.order]
        self.place = np.empty(n, np.int32)
        self.child, self.sibling = np.full((2, count), -1, np.int32)
        self.updates, self.stacks = np.zeros(count, np.intp), []
        for s in range(n):
            self.place[self.order[s]] = s
        for s in range(count):
            if self.parents[s] >= 0:
                self.sibling[s], self.child[self.parents[s]] = self.child[self.parents[s]], s

    cdef tuple _stack(self, int owner):
        """Give each update its offset in a stack. Return the stack's size, and the largest order."""
        cdef int32_t[::1] pending = np.empty(self.parents.shape[0], np.int32)
        cdef size s, m, left, depth = 0, top = 0, peak = 0, largest = 0
        for s in range(self.parents.shape[0]):
            if self.owners[s] == owner:
                while depth and self.parents[pending[depth - 1]] <= s and self._inside(pending[depth - 1]):
                    depth -= 1
                    top = self.updates[pending[depth]]
                m = self.begins[s + 1] - self.begins[s]
                left = m - (self.edges[s + 1] - self.edges[s])
                self.updates[s], pending[depth], depth, top = top, s, depth + 1, top + left * (left + 1) // 2
                peak, largest = max(peak, top), max(largest, m)
        return peak, largest

    cdef inline bint _inside(self, size s) noexcept nogil:
        """Whether no other owner waits for this update."""
        return self.parents[s] < 0 or self.owners[self.parents[s]] == self.owners[s]

    def eliminate(self, int owner):
        """The fronts of one owner. False if a pivot is 0, or negative in a definite matrix."""
        cdef size s, m, width, k, i, n = self.order.shape[0]
        cdef int32_t[::1] local = np.empty(2 * n, np.int32)
        peak, largest = self._stack(owner)
        cdef double[::1] stack = np.empty(peak + 1), front = np.empty(largest**2 + 1)
        cdef double* F = &front[0]
        cdef double* out
        self.stacks.append(stack)
        with nogil:
            for s in range(self.parents.shape[0]):
                if self.owners[s] != owner:
                    continue
                m, width = self.begins[s + 1] - self.begins[s], self.edges[s + 1] - self.edges[s]
                self._assemble(s, F, m, &local[0], &local[n])
                if not self._pivots(F, m, &self.lists[self.begins[s]], 0, width):
                    with gil:
                        return False
                _update(F, m, 0, width, width, m)
                out, self.updates[s] = &self.values[self.places[self.edges[s]]], <size>&stack[self.updates[s]]
                for k in range(m):
                    out = <double*>self.updates[s] if k == width else out
                    for i in range(m - k):
                        out[i] = F[k * m + k + i]
                    out += m - k
        return True

    cdef void _assemble(self, size s, double* F, size m, int32_t* local, int32_t* rows) noexcept nogil:
        cdef size i, j, p, own, width, height, child = self.child[s], first = self.edges[s]
        cdef const int32_t* listed = &self.lists[self.begins[s]]
        cdef const double* update
        cdef double* column
        for i in range(m):
            local[listed[i]] = i
        for j in range(m if m > 32 else 1):  # a small front is cleared at once
            memset(F + j * m + j, 0, 8 * (m - j if m > 32 else m * m))
        for j in range(first, self.edges[s + 1]):
            column, own = F + (j - first) * m, self.order[j]
            column[j - first] = self.diagonal[own]
            for p in range(self.starts[own], self.starts[own + 1]):
                i = self.place[self.columns[p]]
                if i >= j:
                    column[local[i]] += self.entries[p]
        while child >= 0:
            listed, width = &self.lists[self.begins[child]], self.edges[child + 1] - self.edges[child]
            height = self.begins[child + 1] - self.begins[child]
            for i in range(width, height):
                rows[i] = local[listed[i]]
            update = <const double*>self.updates[child]
            for j in range(width, height):
                column = F + rows[j] * m
                for i in range(j, height):
                    column[rows[i]] += update[i - j]
                update += height - j
            child = self.sibling[child]

    cdef bint _pivots(self, double* F, size m, const int32_t* rows, size first, size last) noexcept nogil:
        """Eliminate these columns among themselves, by halves."""
        cdef size i, k, middle = (first + last) // 2
        cdef double* column
        cdef double inverse
        if last - first > PANEL:
            if not self._pivots(F, m, rows, first, middle):
                return False
            _update(F, m, first, middle, middle, last)
            return self._pivots(F, m, rows, middle, last)
        for k in range(first, last):
            column = F + k * m
            if self.floor:
                column[k] = self._bounded(column, m, rows, k)
            if not (fabs(column[k]) if self.floor else column[k]) > 0:
                return False
            inverse = 1 / column[k]
            for i in range(k + 1, m):
                F[k + i * m], column[i] = column[i], column[i] * inverse
            _update(F, m, k, k + 1, k + 1, last)
        return True

    cdef double _bounded(self, const double* column, size m, const int32_t* rows, size k) noexcept nogil:
        """The pivot, raised until it magnifies no other by more than 1/`floor` (Gill and Murray)."""
        cdef size i
        cdef double largest = 0, least, own = self.sizes[rows[k]]
        for i in range(k + 1, m):
            largest = max(largest, fabs(column[i]) * self.sizes[rows[i]])
        least = self.floor * min(largest, 1 / own) ** 2
        if self.order[rows[k]] < self.positive:
            return max(fabs(column[k]), least) if column[k] > -ROUNDING * least else column[k]
        if column[k] > ROUNDING * self.floor / (own * own):
            return column[k]
        return -max(fabs(column[k]), least, DEPENDENT / (own * own))
