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


cdef void _normal(
    const index* starts, const index* columns, Job job, const lanes* V, lanes* out
) noexcept nogil:
    """Each row is used twice while it is in the cache. `first` is the weights and `second` is b."""
    cdef size i, p, l
    cdef lanes s, squares, ones
    cdef double weight
    for l in range(<size>(sizeof(lanes) // 8)):
        ones.v[l] = 1
    clear(&squares)
    for i in range(job.rows):
        ahead(job.values, columns, starts[i], starts[i + 1])
        clear(&s)
        for p in range(starts[i], starts[i + 1]):
            add(&s, job.values[p], &V[columns[p]])
        if job.second:
            add(&s, -job.second[i], &ones)
        weight = job.first[i] if job.first else 1.0
        times(&s, weight, &s)
        add_products(&squares, 1.0, &s, &s)
        times(&s, weight, &s)
        for p in range(starts[i], starts[i + 1]):
            add(&out[columns[p]], job.values[p], &s)
    for l in range(job.used):
        job.totals[l] = squares.v[l]


cdef void _complex_normal(
    const index* starts, const index* columns, Job job, const lanes* V, lanes* out
) noexcept nogil:
    """`_normal` for a real form. A pair (a, −b) in an even row is all that it reads of a + ib."""
    cdef size i, p, l, j
    cdef lanes real, imaginary, squares, ones
    cdef double weight
    for l in range(<size>(sizeof(lanes) // 8)):
        ones.v[l] = 1
    clear(&squares)
    for i in range(0, job.rows, 2):
        clear(&real)
        clear(&imaginary)
        for p in range(starts[i], starts[i + 1], 2):
            j = columns[p]
            add(&real, job.values[p], &V[j])
            add(&imaginary, job.values[p], &V[j + 1])
            add(&real, job.values[p + 1], &V[j + 1])
            add(&imaginary, -job.values[p + 1], &V[j])
        if job.second:
            add(&real, -job.second[i], &ones)
            add(&imaginary, -job.second[i + 1], &ones)
        weight = job.first[i] if job.first else 1.0
        add_products(&squares, weight, &real, &real)
        add_products(&squares, weight, &imaginary, &imaginary)
        times(&real, weight * weight, &real)
        times(&imaginary, weight * weight, &imaginary)
        ahead(job.values, columns, starts[i], starts[i + 1])
        for p in range(starts[i], starts[i + 1], 2):
            j = columns[p]
            add(&out[j], job.values[p], &real)
            add(&out[j], -job.values[p + 1], &imaginary)
            add(&out[j + 1], job.values[p + 1], &real)
            add(&out[j + 1], job.values[p], &imaginary)
    for l in range(job.used):
        job.totals[l] = squares.v[l]


def real_form(const index[::1] starts, const index[::1] columns, const double complex[::1] values):
    kind = NARROW if index is int32_t else WIDE
    cdef size i, p, to, length, rows = starts.shape[0] - 1, count = columns.shape[0]
    require(values.shape[0] == count == starts[rows])
    cdef double[::1] out = np.empty(4 * count)
    cdef index[::1] out_columns = np.empty(4 * count, kind), ends = np.zeros(2 * rows + 1, kind)
    with nogil:
        for i in range(rows):
            length = 2 * (starts[i + 1] - starts[i])
            ends[2 * i + 1], ends[2 * i + 2] = 4 * starts[i] + length, 4 * starts[i + 1]
            for p in range(starts[i], starts[i + 1]):
                to = 2 * (starts[i] + p)
                out_columns[to] = out_columns[to + length] = 2 * columns[p]
                out_columns[to + 1] = out_columns[to + length + 1] = 2 * columns[p] + 1
                out[to] = out[to + length + 1] = values[p].real
                out[to + 1], out[to + length] = -values[p].imag, values[p].imag
    return out.base, out_columns.base, ends.base


def normal(A, weights, V, b, bint paired=False):
    cdef Csr M = Csr(A)
    cdef Vector w = Vector(weights, M.rows), rhs = Vector(b, M.rows)
    cdef Lanes source = Lanes(V, M.n, False)
    out, squares = np.empty((M.n, source.k), order="F"), np.empty(source.k)
    cdef Lanes target = Lanes(out, M.n, True)
    cdef double[::1] totals = squares
    cdef Job job
    cdef size first
    job.loop, job.first, job.second = COMPLEX_NORMAL if paired else NORMAL, w.at, rhs.at
    with nogil:
        first = 0
        while first < source.k:
            job.source, job.target = source.load(first, True), target.load(first, False)
            job.totals = &totals[first]
            run(M, &job, source.k - first)
            target.store(first)
            first += job.used
    return out, squares


cdef enum:
    # Rows in a partial sum, so that rounding grows far more slowly than their number.
    # It must be a multiple of 4, or `_four_rows` would take some rows twice.
    PARTIAL = 512


cdef double _four_rows(
    const double* A, size n, size count, const double* v, const double* w, const double* b, double* out
) noexcept nogil:
    """Of the `count` rows left, take up to four. Add their share of JᵀR, and return that of ‖R‖².

    Four sums need not wait for each other.
    """
    cdef const double* a[4]
    cdef double r[4]
    cdef double weight, squares = 0
    cdef size j, l
    for l in range(4):  # any beyond `count` repeat the first, with a residual of 0
        a[l], r[l] = A + l * n if l < count else A, 0
    for j in range((4 * n + CACHE_LINE - 1) // CACHE_LINE):  # the lines of four rows, from beyond these
        prefetch(A + j * CACHE_LINE + max(4 * n, AHEAD))
    for j in range(n):
        for l in range(4):
            r[l] += a[l][j] * v[j]
    for l in range(4):
        weight = w[l] if w and l < count else 1.0
        r[l] = weight * (r[l] - b[l] if b else r[l]) if l < count else 0.0
        squares += r[l] * r[l]
        r[l] *= weight
    for j in range(n):
        out[j] += (r[0] * a[0][j] + r[1] * a[1][j]) + (r[2] * a[2][j] + r[3] * a[3][j])
    return squares


def dense_normal(const double[:, ::1] A, weights, V, b):
    """`normal` for an array and a single vector. BLAS would read each row twice."""
    cdef size part, i, j, q = A.shape[0], n = A.shape[1]
    require(V.shape == (n, 1))
    cdef Vector w = Vector(weights, q), rhs = Vector(b, q), v = Vector(V[:, 0], n)
    cdef double[::1] out = np.zeros(n), partial = np.zeros(n)
    cdef double some, squares = 0
    with nogil:
        for part in range(q // PARTIAL + 1):
            some = 0
            for i in range(part * PARTIAL, min((part + 1) * PARTIAL, q), 4):
                some += _four_rows(
                    &A[i, 0], n, q - i, v.at, w.at + i if w.at else NULL, rhs.at + i if rhs.at else NULL, &partial[0]
                )
            squares += some
            for j in range(n):
                out[j], partial[j] = out[j] + partial[j], 0
    return out.base[:, None], np.array([squares])


cdef void _corrected_normal(
    const index* starts, const index* columns, Job job, const lanes* V, lanes* out
) noexcept nogil:
    """`first`, `second` and `third` are left, the values of W, and right."""
    cdef size i, p
    cdef lanes s
    cdef double left
    for i in range(job.rows):
        ahead(job.values, columns, starts[i], starts[i + 1])
        left = job.first[i]
        clear(&s)
        for p in range(starts[i], starts[i + 1]):
            add(&s, job.values[p] + left * job.second[p] * job.third[columns[p]], &V[columns[p]])
        times(&s, job.weights[i], &s)
        times(&s, job.weights[i], &s)
        for p in range(starts[i], starts[i + 1]):
            add(&out[columns[p]], job.values[p] + left * job.second[p] * job.third[columns[p]], &s)


def corrected_normal(A, weights, left, values, right, V):
    cdef Csr M = Csr(A)
    cdef Vector w = Vector(weights, M.rows), by_row = Vector(left, M.rows)
    cdef Vector W = Vector(values, len(A.data)), by_column = Vector(right, M.n)
    cdef Lanes source = Lanes(V, M.n, False)
    out = np.empty((M.n, source.k), order="F")
    cdef Lanes target = Lanes(out, M.n, True)
    cdef Job job
    cdef size first
    job.loop, job.weights = CORRECTED_NORMAL, w.at
    job.first, job.second, job.third = by_row.at, W.at, by_column.at
    with nogil:
        first = 0
        while first < source.k:
            job.source, job.target = source.load(first, True), target.load(first, False)
            run(M, &job, source.k - first)
            target.store(first)
            first += job.used
    return out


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
