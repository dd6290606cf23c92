# Products with a matrix that is stored by rows.

cdef enum:
    LONG = 256  # entries of a row. The processor overlaps the sums of shorter ones by itself


cdef inline void _long_row(lanes* s, const double* values, const index* columns, size first, size last, const lanes* V) noexcept nogil:
    """Four sums at once, since each must wait for its last term."""
    cdef lanes sums[4]
    cdef size p, l
    for l in range(4):
        clear(&sums[l])
    for p in range(first, last - 3, 4):
        for l in range(4):
            add(&sums[l], values[p + l], &V[columns[p + l]])
    clear(s)
    for p in range(last - (last - first) % 4, last):
        add(s, values[p], &V[columns[p]])
    for l in range(4):
        add(s, 1.0, &sums[l])


cdef void _product(const index* starts, const index* columns, Job job, const lanes* V) noexcept nogil:
    cdef size i, p, l
    cdef lanes s
    cdef double* out
    for i in range(job.rows):
        if starts[i + 1] - starts[i] > LONG:
            _long_row(&s, job.values, columns, starts[i], starts[i + 1], V)
        else:
            ahead(job.values, columns, starts[i], starts[i + 1])
            clear(&s)
            for p in range(starts[i], starts[i + 1]):
                add(&s, job.values[p], &V[columns[p]])
        for l in range(<size>(sizeof(lanes) // 8)):
            if lanes is one or lanes is two or l < job.used:
                out = job.column + i * job.down + l * job.across
                out[0] = (out[0] if job.keep else 0.0) + job.factor * s.v[l]


cdef bint apart(Csr M) noexcept:
    """Whether interleaving vectors too long for the cache would cost more than the sweeps it saves."""
    return M.n > 2**15 and M.count < 8 * M.n


def product(A, V, double[:, :] out, double keep, double factor):
    cdef Csr M = Csr(A)
    cdef size first
    if out.shape[1] > 1 and apart(M) and not interleaved(np.asarray(V, float)):
        require(V.shape[1] == out.shape[1])
        for first in range(out.shape[1]):
            product(A, V[:, first : first + 1], out[:, first : first + 1], keep, factor)
        return
    cdef Lanes source = Lanes(V, M.n, False)
    cdef Job job
    require(out.shape[0] == M.rows and out.shape[1] == source.k)
    job.loop, job.keep, job.factor = PRODUCT, keep, factor
    with nogil:
        first = 0
        while first < source.k:
            job.source = source.load(first, True)
            point_at(&job, out, first)
            run(M, &job, source.k - first)
            first += job.used


cdef inline void fetch(lanes* s, Job* job, size i) noexcept nogil:
    """Row i of the block that is not interleaved."""
    cdef size l
    for l in range(<size>(sizeof(lanes) // 8)):
        s.v[l] = job.column[i * job.down + l * job.across] if lanes is one or l < job.used else 0.0


cdef void _transposed(const index* starts, const index* columns, Job job, lanes* out) noexcept nogil:
    cdef size i, p
    cdef lanes s
    for i in range(job.rows):
        if starts[i + 1] - starts[i] <= LONG:
            ahead(job.values, columns, starts[i], starts[i + 1])
        fetch(&s, &job, i)
        for p in range(starts[i], starts[i + 1]):
            add(&out[columns[p]], job.factor * job.values[p], &s)


def transposed_product(A, U, out, double keep, double factor):
    cdef Csr M = Csr(A)
    cdef const double[:, :] source = np.asarray(U, float)
    cdef size first
    if source.shape[1] > 1 and apart(M):
        require(source.shape[1] == out.shape[1])
        for first in range(source.shape[1]):
            transposed_product(A, U[:, first : first + 1], out[:, first : first + 1], keep, factor)
        return
    cdef Lanes target = Lanes(out, M.n, True)
    cdef Job job
    require(source.shape[0] == M.rows and source.shape[1] == target.k)
    job.loop, job.factor = TRANSPOSED, factor
    with nogil:
        first = 0
        while first < target.k:
            job.target = target.load(first, keep != 0)
            point_at(&job, source, first)
            run(M, &job, target.k - first)
            target.store(first)
            first += job.used


cdef void _column_squares(
    const index* starts, const index* columns, Csr A, const double* weights, double* out
) noexcept nogil:
    cdef size i, p
    cdef const double* values = A.values
    if not weights:
        for p in range(A.count):
            out[columns[p]] += values[p] * values[p]
        return
    for i in range(A.rows):
        for p in range(starts[i], starts[i + 1]):
            out[columns[p]] += (weights[i] * values[p]) * (weights[i] * values[p])


def column_squares(A, weights):
    cdef Csr M = Csr(A)
    cdef Vector w = Vector(weights, M.rows)
    squares = np.zeros(M.n)
    cdef double[::1] out = squares
    with nogil:
        if M.wide:
            _column_squares(<const int64_t*>M.starts, <const int64_t*>M.columns, M, w.at, &out[0])
        else:
            _column_squares(<const int32_t*>M.starts, <const int32_t*>M.columns, M, w.at, &out[0])
    return squares


cdef enum:
    INSPECTED = 512  # rows at a time, so that their columns stay in the cache for a second look


def inspect(const index[::1] starts, const index[::1] columns, const double[::1] values, size n):
    """No loop has a branch: a fault makes some number negative, and the sign bits are gathered."""
    cdef size i, p, last, first = 0, rows = starts.shape[0] - 1, count = columns.shape[0]
    cdef size valued = 0 if values is None else values.shape[0]
    cdef index widest = n - 1, signs = 0, falls = 0
    cdef const int64_t* bits = <const int64_t*>&values[0] if valued else NULL
    cdef int64_t magnitude, zero = 0, wild = 0
    if rows < 0 or starts[0] or starts[rows] != count or (values is not None and valued != count):
        return 1
    with nogil:
        for i in range(rows):
            signs |= starts[i + 1] | (starts[i + 1] - starts[i])
    if signs < 0:
        return 1
    signs = columns[0] | (widest - columns[0]) if count else 0
    with nogil:
        while first < rows:
            last = min(first + INSPECTED, rows)
            for p in range(max(starts[first], 1), starts[last]):
                signs |= columns[p] | (widest - columns[p])
                falls += columns[p] <= columns[p - 1]
            for i in range(first, last):  # a row may begin anywhere
                p = starts[i]
                if 0 < p < starts[i + 1]:
                    falls -= columns[p] <= columns[p - 1]
            first = last
        for p in range(valued):
            magnitude = bits[p] & 0x7FFFFFFFFFFFFFFFLL
            zero |= magnitude - 1
            wild |= 0x7FEFFFFFFFFFFFFFLL - magnitude  # the largest finite number
    return 1 if signs < 0 else (2 if falls or zero < 0 else 0) + (4 if wild < 0 else 0)


cdef void _unit_rows(
    const index* starts, const index* columns, Csr A, const double* scale, double* scaled, double* plain, double* lengths
) noexcept nogil:
    cdef size i, p
    cdef double squares, unit
    for i in range(A.rows):
        squares, unit = 0, 1
        for p in range(starts[i], starts[i + 1]):
            scaled[p] = A.values[p] / scale[columns[p]]
            squares += scaled[p] * scaled[p]
        if not 1 / SAFE < squares < SAFE:
            squares, unit = 0, 1 / UNIT if squares > 1 else UNIT
            for p in range(starts[i], starts[i + 1]):
                squares += (unit * scaled[p]) * (unit * scaled[p])
        lengths[i] = sqrt(squares) / unit if squares else 1.0
        unit = 1 / lengths[i]
        for p in range(starts[i], starts[i + 1]):
            scaled[p], plain[p] = scaled[p] * unit, A.values[p] * unit


def unit_rows(A, scale):
    cdef Csr M = Csr(A)
    cdef Vector s = Vector(scale, M.n)
    cdef double[::1] scaled = np.empty(M.count + 1), plain = np.empty(M.count + 1), lengths = np.empty(M.rows + 1)
    with nogil:
        if M.wide:
            _unit_rows(<const int64_t*>M.starts, <const int64_t*>M.columns, M, s.at, &scaled[0], &plain[0], &lengths[0])
        else:
            _unit_rows(<const int32_t*>M.starts, <const int32_t*>M.columns, M, s.at, &scaled[0], &plain[0], &lengths[0])
    return scaled.base[: M.count], plain.base[: M.count], lengths.base[: M.rows]
