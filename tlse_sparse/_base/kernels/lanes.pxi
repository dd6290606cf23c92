# One sweep over a matrix serves several vectors, which are interleaved so that an index fetches all
# of them at once. Each loop is compiled for 1, 2, 4 and 8 of them, and for both widths of index.

ctypedef Py_ssize_t size

cdef object packed = np.ascontiguousarray
cdef object FLOAT = np.dtype(float), NARROW = np.dtype(np.int32), WIDE = np.dtype(np.int64)
# A sum of squares outside (1/SAFE, SAFE) is formed again, with its terms multiplied or divided by UNIT.
cdef double SAFE = 2.0**930, UNIT = 2.0**600

ctypedef fused index:
    int32_t
    int64_t

ctypedef struct one:
    double v[1]
ctypedef struct two:
    double v[2]
ctypedef struct four:
    double v[4]
ctypedef struct eight:
    double v[8]

ctypedef fused lanes:
    one
    two
    four
    eight


cdef inline void clear(lanes* s) noexcept nogil:
    tlse_clear(s.v, sizeof(lanes) // 8)


cdef inline void add(lanes* s, double a, const lanes* u) noexcept nogil:
    tlse_add(s.v, a, u.v, sizeof(lanes) // 8)


cdef inline void times(lanes* s, double a, const lanes* u) noexcept nogil:
    tlse_times(s.v, a, u.v, sizeof(lanes) // 8)


cdef inline void assign(lanes* s, const lanes* u) noexcept nogil:
    """A copy of the struct would go in halves, for which the next use must wait."""
    tlse_times(s.v, 1.0, u.v, sizeof(lanes) // 8)


cdef inline void add_products(lanes* s, double a, const lanes* u, const lanes* v) noexcept nogil:
    tlse_products(s.v, a, u.v, v.v, sizeof(lanes) // 8)


cdef inline void magnitudes(lanes* s) noexcept nogil:
    tlse_magnitudes(s.v, sizeof(lanes) // 8)


cdef inline void signs_of(lanes* s) noexcept nogil:
    tlse_signs(s.v, sizeof(lanes) // 8)


cdef enum:
    CACHE_LINE = 8  # doubles in its 64 bytes
    AHEAD = 256  # entries from the one in use to the one asked for (empirical)


cdef inline void ahead(const double* values, const index* columns, size first, size last) noexcept nogil:
    """Ask for the entries that lie further on. The processor is too busy gathering to do so."""
    cdef size p = first
    while p < last:
        prefetch(values + p + AHEAD)
        prefetch(columns + p + AHEAD)
        p += CACHE_LINE


cdef class Csr:
    """The arrays of a matrix that is stored by rows, kept alive and checked for length."""

    cdef const void* starts
    cdef const void* columns
    cdef const double* values
    cdef size rows, n, count
    cdef bint wide
    cdef object owners

    def __cinit__(self, A, bint shared=False):
        """The rows of a factor may have `shared` lists of columns."""
        cdef const int32_t[::1] starts, columns
        cdef const int64_t[::1] wide_starts, wide_columns
        cdef const double[::1] values = packed(A.data, FLOAT)
        self.rows, self.n = A.shape
        self.wide = A.indices.itemsize == 8 or A.indptr.itemsize == 8
        kind = WIDE if self.wide else NARROW
        self.owners = packed(A.indptr, kind), packed(A.indices, kind), values
        require(len(A.indptr) == self.rows + 1)
        if self.wide:
            wide_starts, wide_columns = self.owners[:2]
            self.starts, self.columns = &wide_starts[0], &wide_columns[0]
            self.count = wide_starts[self.rows]
        else:
            starts, columns = self.owners[:2]
            self.starts, self.columns, self.count = &starts[0], &columns[0], starts[self.rows]
        require(self.count <= values.shape[0] and (shared or self.count <= len(A.indices)))
        self.values = &values[0]


cdef struct Pattern:  # the same for 32-bit indices, in a form that needs no GIL
    size rows
    const int32_t* starts
    const int32_t* columns
    const double* values


cdef Pattern _pattern(Csr A) except *:
    require(not A.wide)
    return Pattern(A.rows, <const int32_t*>A.starts, <const int32_t*>A.columns, A.values)


cdef int require(bint holds) except -1:
    if not holds:
        raise ValueError("the shapes of a kernel's arguments do not match")
    return 0


cdef inline size stride(const double[:, :] block, int axis) except? -1 nogil:
    """In doubles. It refuses one that is no multiple of 8 bytes, as in a field of packed records."""
    if block.shape[axis] > 1 and block.strides[axis] % 8:
        with gil:
            raise ValueError("a kernel's argument is not aligned")
    return block.strides[axis] // 8


cdef class Vector:
    """A vector of known length, or a null pointer for None."""

    cdef const double* at
    cdef const double[::1] owner

    def __cinit__(self, values, size length):
        if values is not None:
            self.owner = packed(values, FLOAT)
            require(self.owner.shape[0] == length)
            self.at = &self.owner[0]


cdef inline size group(size left, size length) noexcept nogil:
    """How many of the vectors left to take at once. Long ones go fewer, and fill their lanes."""
    if length <= 2**13:
        return min(left, 8)
    return 4 if left >= 4 else 2 if left >= 2 else left


cdef inline size lanes_for(size used) noexcept nogil:
    return 8 if used > 4 else 4 if used > 2 else used


cdef inline void copy(double* to, size step, const double* source, size down, size left) noexcept nogil:
    """256 rows are interleaved at a time, so that they stay in the first cache."""
    cdef size i
    for i in range(min(left, <size>256)):
        to[i * step] = source[i * down]


cdef double[::1] aligned(size length):
    """Room that begins on a line of the cache, so that no row of lanes lies across two."""
    cdef double[::1] room = np.empty(length + 8)
    return room[(-<size>&room[0] & 63) // 8 :]


cdef bint interleaved(const double[:, :] block) noexcept:
    cdef size k = block.shape[1]
    return (k == 1 or k in (2, 4) and block.strides[1] == 8) and block.strides[0] == 8 * k


cdef class Lanes:
    """A block, a few columns at a time. One that is interleaved is used where it lies."""

    cdef double[:, :] block
    cdef const double[:, :] source
    cdef double[::1] scratch
    cdef size rows, k, down
    cdef bint direct

    def __cinit__(self, block, size rows, bint written):
        if written:
            self.block = block  # Cython before 3.3.1 crashes if these are chained
            self.source = block
        else:
            self.source = np.asarray(block, float)
        self.rows, self.k = rows, self.source.shape[1]
        require(self.source.shape[0] == rows)
        self.down = stride(self.source, 0)
        self.direct = interleaved(self.source)
        if not self.direct:
            self.scratch = aligned(rows * lanes_for(group(self.k, rows)))

    cdef void* load(self, size first, bint wanted) noexcept nogil:
        """The columns from `first` on, or zeros unless their values are `wanted`."""
        cdef size i, l, used = group(self.k - first, self.rows), width = lanes_for(used)
        cdef double* at = <double*>&self.source[0, 0] if self.direct else &self.scratch[0]
        if not wanted or used < width:
            memset(at, 0, 8 * self.rows * width)
        if wanted and not self.direct:
            for i in range(0, self.rows, 256):
                for l in range(used):
                    copy(at + i * width + l, width, &self.source[i, first + l], self.down, self.rows - i)
        return at

    cdef void store(self, size first) noexcept nogil:
        cdef size i, l, used = group(self.k - first, self.rows), width = lanes_for(used)
        if not self.direct:
            for i in range(0, self.rows, 256):
                for l in range(used):
                    copy(&self.block[i, first + l], self.down, &self.scratch[i * width + l], width, self.rows - i)


# A job is one loop over a matrix with all its arguments. `run` picks the compiled form.
cdef enum Loop:
    PRODUCT, TRANSPOSED, NORMAL, SCATTERED_NORMAL, COMPLEX_NORMAL, CORRECTED_NORMAL, TRIANGULAR, RELAX, SUMS, CHANGE, REFINE

cdef enum Law:
    NOT_RANDOM, SIGNS, CAUCHY

cdef struct Job:
    Loop loop
    size rows, used
    const double* values
    const void* source  # interleaved
    void* target  # interleaved
    double* column  # a block that is not: its first number, and its strides in numbers
    size down, across
    const double* first  # vectors, as each loop says
    const double* second
    const double* third
    const double* weights
    const double* implicit
    Law law  # of random changes, with their keys and the number of the first in this sweep
    uint64_t key_L, key_h
    size first_change
    # In a product, out = keep · out + factor · AV. In a triangular solve they ask for the lower and
    # the upper sweep, and in a relaxation `keep` means forward.
    double keep, factor
    double* totals


cdef void dispatch(const index* starts, const index* columns, Job* job, lanes* kind) noexcept nogil:
    cdef const lanes* source = <const lanes*>job.source
    cdef lanes* target = <lanes*>job.target
    if job.loop == PRODUCT:
        _product(starts, columns, job[0], source)
    elif job.loop == TRANSPOSED:
        _transposed(starts, columns, job[0], target)
    elif job.loop == NORMAL:
        _normal(starts, columns, job[0], source, target, False)
    elif job.loop == SCATTERED_NORMAL:
        _normal(starts, columns, job[0], source, target, True)
    elif job.loop == COMPLEX_NORMAL:
        _complex_normal(starts, columns, job[0], source, target)
    elif job.loop == CORRECTED_NORMAL:
        _corrected_normal(starts, columns, job[0], source, target)
    elif job.loop == TRIANGULAR:
        _triangular(starts, columns, job[0], target)
    elif job.loop == RELAX:
        _relax(starts, columns, job[0], <lanes*>source, target)
    elif job.loop == SUMS:
        _sums(starts, columns, job[0], source)
    elif job.loop == CHANGE:
        _change(starts, columns, job[0], source, target)
    elif index is int32_t:
        _refine(starts, columns, job[0], kind)


cdef void for_width(const index* starts, const index* columns, Job* job) noexcept nogil:
    if job.used == 1:
        dispatch(starts, columns, job, <one*>NULL)
    elif job.used == 2:
        dispatch(starts, columns, job, <two*>NULL)
    elif job.used <= 4:
        dispatch(starts, columns, job, <four*>NULL)
    else:
        dispatch(starts, columns, job, <eight*>NULL)


cdef void narrow "tlse_narrow"(const void* starts, const void* columns, void* job) noexcept nogil:
    for_width(<const int32_t*>starts, <const int32_t*>columns, <Job*>job)


cdef void run(Csr A, Job* job, size left) noexcept nogil:
    job.rows, job.values, job.used = A.rows, A.values, group(left, A.n)
    if A.wide:
        for_width(<const int64_t*>A.starts, <const int64_t*>A.columns, job)
    else:
        fastest(A.starts, A.columns, job)


cdef int point_at(Job* job, const double[:, :] block, size first) except -1 nogil:
    job.column = <double*>&block[0, first]
    job.down, job.across = stride(block, 0), stride(block, 1)
    return 0
