# Products with JᵀJ, for J = diag(weights)A, in one sweep over A.

cdef enum:
    # All are empirical.
    SAMPLED_ROWS = 32  # that are compared with the next row
    FAR_COLUMNS = 512  # a jump of more than a page of doubles
    MANY_COLUMNS = 16384  # from which the vectors outgrow the nearest caches
    REUSE = 4  # entries in a column, from which they repay a copy of the vectors
    LEAD = 48  # entries from the one in use to the one whose column is asked for


cdef inline size _middle_column(Csr M, size i) noexcept:
    """That of row i's middle entry, or 0 if it has none. For 32-bit indices."""
    cdef const int32_t* starts = <const int32_t*>M.starts
    return (<const int32_t*>M.columns)[(<size>starts[i] + starts[i + 1]) // 2] if starts[i] < starts[i + 1] else 0


cdef bint _is_scattered(Csr M) noexcept:
    """Whether a sweep would wait for the vectors, and not for the matrix."""
    cdef size k, i, far = 0
    if M.wide or M.n < MANY_COLUMNS or M.count < REUSE * M.n or M.rows < 2:
        return False
    for k in range(SAMPLED_ROWS):
        i = (M.rows - 1) * k // SAMPLED_ROWS
        far += abs(_middle_column(M, i + 1) - _middle_column(M, i)) > FAR_COLUMNS
    return 2 * far > SAMPLED_ROWS


cdef inline void _normal(
    const index* starts, const index* columns, Job job, const lanes* V, lanes* out, bint scattered
) noexcept nogil:
    """Each row is used twice while it is in the cache. `first` is the weights and `second` is b.

    If `scattered`, the rows of V and of `out` alternate in one array, so one miss fetches both.
    """
    cdef size i, p, l, lead, step = 2 if scattered else 1
    cdef lanes s, squares, ones
    cdef double weight
    for l in range(<size>(sizeof(lanes) // 8)):
        ones.v[l] = 1
    clear(&squares)
    for i in range(job.rows):
        ahead(job.values, columns, starts[i], starts[i + 1])
        clear(&s)
        lead = min(<size>LEAD, <size>(starts[job.rows] - starts[i + 1]))  # within `columns`
        for p in range(starts[i], starts[i + 1]):
            if scattered:
                prefetch(&V[step * columns[p + lead]])
            add(&s, job.values[p], &V[step * columns[p]])
        if job.second:
            add(&s, -job.second[i], &ones)
        weight = job.first[i] if job.first else 1.0
        times(&s, weight, &s)
        add_products(&squares, 1.0, &s, &s)
        times(&s, weight, &s)
        for p in range(starts[i], starts[i + 1]):
            add(&out[step * columns[p]], job.values[p], &s)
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


cdef object _scattered_normal(Csr M, Vector w, const double[:, :] V, Vector rhs):
    cdef size i, l, width, first = 0, k = V.shape[1]
    require(V.shape[0] == M.n and group(3, M.n) == 2)  # so that no lane is padding
    out, squares = np.empty((M.n, k), order="F"), np.empty(k)
    cdef double[:, :] target = out
    cdef double[::1] totals = squares, both = aligned(2 * M.n * group(k, M.n))
    cdef Job job
    job.loop, job.first, job.second = SCATTERED_NORMAL, w.at, rhs.at
    with nogil:
        while first < k:
            width = group(k - first, M.n)
            for i in range(M.n):
                for l in range(width):
                    both[2 * i * width + l], both[(2 * i + 1) * width + l] = V[i, first + l], 0
            job.source, job.target, job.totals = &both[0], &both[width], &totals[first]
            run(M, &job, k - first)
            for i in range(M.n):
                for l in range(width):
                    target[i, first + l] = both[(2 * i + 1) * width + l]
            first += width
    return out, squares


def normal(A, weights, V, b, bint paired=False):
    cdef Csr M = Csr(A)
    cdef Vector w = Vector(weights, M.rows), rhs = Vector(b, M.rows)
    if not paired and _is_scattered(M):
        return _scattered_normal(M, w, np.asarray(V, float), rhs)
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
