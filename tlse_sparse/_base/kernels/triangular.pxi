# Solves with UᵀDU. Each row of the matrix holds its entry of D, then those of the unit triangle U.
# CHOLMOD is the twin of these two kernels.

cdef void _banded(const index* starts, const index* columns, Job job, lanes* X) noexcept nogil:
    """Each unknown waits for the one before it, which therefore stays in a register."""
    cdef size i, p, length
    cdef lanes s, other
    cdef const double* row
    if job.keep and job.rows:
        assign(&s, &X[0])
        for i in range(job.rows):
            row, length = job.values + starts[i], starts[i + 1] - starts[i]
            assign(&other, &X[min(i + 1, job.rows - 1)])
            if length > 1:
                add(&other, -row[1], &s)
            for p in range(2, length):
                add(&X[columns[i + p]], -row[p], &s)
            times(&X[i], 1 / row[0], &s)
            assign(&s, &other)
    clear(&other)
    for i in range(job.rows - 1 if job.factor else -1, -1, -1):
        row, length = job.values + starts[i], starts[i + 1] - starts[i]
        assign(&s, &X[i])
        for p in range(length - 1, 1, -1):
            add(&s, -row[p], &X[columns[i + p]])
        if length > 1:
            add(&s, -row[1], &other)
        assign(&X[i], &s)
        assign(&other, &s)


cdef void _triangular(const index* starts, const index* columns, Job job, lanes* X) noexcept nogil:
    """`keep` asks for D⁻¹U⁻ᵀ, and `factor` for U⁻¹. `source` is where each row's columns begin."""
    cdef size i, p, length
    cdef lanes s, other
    cdef double inverse
    cdef const index* begins = <const index*>job.source
    cdef const index* own
    cdef const double* row
    if begins == columns:  # row i has the columns i, i + 1, and so on
        _banded(starts, columns, job, X)
        return
    for i in range(job.rows if job.keep else 0):
        row, own, length = job.values + starts[i], columns + begins[i], starts[i + 1] - starts[i]
        inverse = 1 / row[0]
        assign(&s, &X[i])
        ahead(row, own, 0, length)
        for p in range(1, length):
            add(&X[own[p]], -row[p], &s)
        times(&X[i], inverse, &s)
    for i in range(job.rows - 1 if job.factor else -1, -1, -1):
        row, own, p = job.values + starts[i], columns + begins[i], starts[i + 1] - starts[i] - 1
        assign(&s, &X[i])
        ahead(row - 512, own - 512, 0, p + 1)  # which is behind
        if p > 8 and (lanes is one or lanes is two):  # two sums, since each waits for its last term
            clear(&other)
            while p > 2:
                add(&s, -row[p], &X[own[p]])
                add(&other, -row[p - 1], &X[own[p - 1]])
                p -= 2
            add(&s, 1.0, &other)
        while p:  # the newest unknown last
            add(&s, -row[p], &X[own[p]])
            p -= 1
        assign(&X[i], &s)


def triangular_solve(U, order, const double[:, :] B, double[:, :] X, bint lower, bint upper):
    """X[order] = U⁻¹D⁻¹U⁻ᵀB[order], or one half of that. `order` is a permutation, or None."""
    cdef Csr M = Csr(U, True)
    cdef size first, i, l, width, used, k = B.shape[1]
    cdef const int64_t[::1] place = order
    cdef const uint8_t[::1] begins = packed(U.begins, WIDE if M.wide else NARROW).view(np.uint8)
    cdef bint permuted = order is not None
    cdef bint in_place = k == 1 and not permuted and X.strides[0] == 8
    cdef double[::1] room = None if in_place else aligned(M.rows * lanes_for(group(k, M.rows)))
    cdef double* work = &X[0, 0] if in_place else &room[0]
    cdef Job job
    require(B.shape[0] == X.shape[0] == M.rows == M.n <= len(U.begins) and X.shape[1] == k)
    require(not permuted or place.shape[0] == M.rows)
    job.loop, job.keep, job.factor = TRIANGULAR, lower, upper
    job.source, job.target = &begins[0], work
    with nogil:
        first = 0
        while first < k:
            used = group(k - first, M.rows)
            width = lanes_for(used)
            if used < width:
                memset(work, 0, 8 * M.rows * width)
            for i in range(M.rows):
                for l in range(used):
                    work[i * width + l] = B[place[i] if permuted else i, first + l]
            run(M, &job, k - first)
            for i in range(0 if in_place else M.rows):
                for l in range(used):
                    X[place[i] if permuted else i, first + l] = work[i * width + l]
            first += job.used


def envelope_factor(M, diagonal, const int32_t[::1] edges):
    """The values of UᵀDU of a symmetric matrix plus a diagonal, in the order given.

    M is sparse, or an array whose row i is M's from the diagonal on. Row i of the factor is full
    from its diagonal on, and is stored from edges[i] to edges[i + 1]. No row may end to the left of
    the one before it, nor beyond the last column. The result is None if a pivot is not positive.
    """
    cdef size n = M.shape[0], i, p, a, b, length
    cdef Vector added = Vector(diagonal, n)
    cdef const double[:, ::1] band = M if isinstance(M, np.ndarray) else None
    cdef Csr owner = Csr(M) if band is None else None
    cdef Pattern A = _pattern(owner) if band is None else Pattern(0, NULL, NULL, NULL)
    require(edges.shape[0] == n + 1)
    factor = np.zeros(edges[n])
    cdef double[::1] out = factor
    cdef double* row
    cdef double* below
    cdef double inverse, ratio
    cdef bint definite = True
    with nogil:
        for i in range(n):
            row, length = &out[edges[i]], edges[i + 1] - edges[i]
            row[0] += added.at[i] if added.at else 0.0
            if A.starts:
                for p in range(A.starts[i], A.starts[i + 1]):
                    if 0 <= A.columns[p] - i < length:
                        row[A.columns[p] - i] += A.values[p]
            else:
                for p in range(min(length, band.shape[1])):
                    row[p] += band[i, p]
            if not row[0] > 0:
                definite = False
                break
            inverse = 1 / row[0]
            for a in range(1, length):
                ratio, below = row[a] * inverse, &out[edges[i + a]]
                for b in range(length - a):
                    below[b] -= ratio * row[a + b]
                row[a] = ratio
    return factor if definite else None
