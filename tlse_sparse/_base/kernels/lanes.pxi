# One sweep over a matrix serves several vectors, which are interleaved so that an index fetches all
# of them at once. Each loop is compiled for 1, 2, 4 and 8 of them, and for both widths of index.

ctypedef Py_ssize_t size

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
    cdef size l
    for l in range(<size>(sizeof(lanes) // 8)):
        s.v[l] = 0


cdef inline void add(lanes* s, double a, const lanes* u) noexcept nogil:
    cdef size l
    cdef lanes t = u[0]  # a copy, so that the compiler need not fear that s and u overlap
    for l in range(<size>(sizeof(lanes) // 8)):
        s.v[l] += a * t.v[l]


cdef class Csr:
    """The arrays of a matrix that is stored by rows, kept alive and checked for length."""

    cdef const void* starts
    cdef const void* columns
    cdef const double* values
    cdef size rows, n, count
    cdef bint wide
    cdef object owners

    def __cinit__(self, A):
        cdef const int32_t[::1] starts, columns
        cdef const int64_t[::1] wide_starts, wide_columns
        cdef const double[::1] values = np.ascontiguousarray(A.data, float)
        self.rows, self.n = A.shape
        self.wide = A.indices.itemsize == 8 or A.indptr.itemsize == 8
        kind = np.int64 if self.wide else np.int32
        self.owners = np.ascontiguousarray(A.indptr, kind), np.ascontiguousarray(A.indices, kind), values
        require(len(A.indptr) == self.rows + 1)
        if self.wide:
            wide_starts, wide_columns = self.owners[:2]
            self.starts, self.columns = &wide_starts[0], &wide_columns[0]
            self.count = wide_starts[self.rows]
        else:
            starts, columns = self.owners[:2]
            self.starts, self.columns, self.count = &starts[0], &columns[0], starts[self.rows]
        require(self.count <= min(len(A.indices), values.shape[0]))
        self.values = &values[0]


cdef int require(bint holds) except -1:
    if not holds:
        raise ValueError("the shapes of a kernel's arguments do not match")
    return 0


cdef class Vector:
    """A vector of known length, or a null pointer for None."""

    cdef const double* at
    cdef const double[::1] owner

    def __cinit__(self, values, size length):
        if values is not None:
            self.owner = np.ascontiguousarray(values, float)
            require(self.owner.shape[0] == length)
            self.at = &self.owner[0]


cdef inline size lanes_for(size left) noexcept nogil:
    return 8 if left > 4 else 4 if left > 2 else left


cdef class Lanes:
    """A block, a few columns at a time. A single contiguous column is used where it lies."""

    cdef double[:, :] block
    cdef const double[:, :] source
    cdef double[::1] scratch
    cdef size rows, k
    cdef bint direct

    def __cinit__(self, block, size rows, bint written):
        if written:
            self.source = self.block = block
        else:
            self.source = np.asarray(block, float)
        self.rows, self.k = rows, self.source.shape[1]
        require(self.source.shape[0] == rows)
        self.direct = self.k == 1 and self.source.strides[0] == 8
        if not self.direct:
            self.scratch = np.empty(rows * lanes_for(self.k) + 1)

    cdef void* load(self, size first, bint wanted) noexcept nogil:
        """The columns from `first` on, or zeros unless their values are `wanted`."""
        cdef size i, l, width = lanes_for(self.k - first), used = min(width, self.k - first)
        cdef double* at = <double*>&self.source[0, 0] if self.direct else &self.scratch[0]
        if not wanted or used < width:
            memset(at, 0, 8 * self.rows * width)
        if wanted and not self.direct:
            for i in range(self.rows):
                for l in range(used):
                    at[i * width + l] = self.source[i, first + l]
        return at

    cdef void store(self, size first) noexcept nogil:
        cdef size i, l, width = lanes_for(self.k - first), used = min(width, self.k - first)
        if not self.direct:
            for i in range(self.rows):
                for l in range(used):
                    self.block[i, first + l] = self.scratch[i * width + l]


# A job is one loop over a matrix with all its arguments. `run` picks the compiled form.
cdef enum Loop:
    PRODUCT, TRANSPOSED, NORMAL, TRIANGULAR, SUMS, CHANGE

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
    const uint8_t* signs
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
        _normal(starts, columns, job[0], source, target)
    elif job.loop == TRIANGULAR:
        _triangular(starts, columns, job[0], target)
    elif job.loop == SUMS:
        _sums(starts, columns, job[0], source)
    else:
        _change(starts, columns, job[0], source, target)


cdef void for_width(const index* starts, const index* columns, Job* job) noexcept nogil:
    if job.used == 1:
        dispatch(starts, columns, job, <one*>NULL)
    elif job.used == 2:
        dispatch(starts, columns, job, <two*>NULL)
    elif job.used <= 4:
        dispatch(starts, columns, job, <four*>NULL)
    else:
        dispatch(starts, columns, job, <eight*>NULL)


cdef void run(Csr A, Job* job, size left) noexcept nogil:
    job.rows, job.values, job.used = A.rows, A.values, min(left, 8)
    if A.wide:
        for_width(<const int64_t*>A.starts, <const int64_t*>A.columns, job)
    else:
        for_width(<const int32_t*>A.starts, <const int32_t*>A.columns, job)


cdef void point_at(Job* job, const double[:, :] block, size first) noexcept nogil:
    job.column = <double*>&block[0, first]
    job.down, job.across = block.strides[0] // 8, block.strides[1] // 8
