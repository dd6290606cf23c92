# Gauss-Seidel sweeps with a symmetric M, whose rows are sorted and hold their diagonal entry.

cdef void _relax(
    const index* starts, const index* columns, Job job, lanes* R, lanes* X
) noexcept nogil:
    """Only the lower triangle is read: each of its entries also serves as its mirror image."""
    cdef size step, i, p, l, end
    cdef lanes s
    cdef double inverse
    for step in range(job.rows):
        i = step if job.keep else job.rows - 1 - step
        s, end = R[i], starts[i]
        while end < starts[i + 1] - 1 and columns[end] < i:
            add(&s, -job.values[end], &X[columns[end]])
            end += 1
        inverse = 1 / job.values[end]
        for l in range(<size>(sizeof(lanes) // 8)):
            s.v[l] *= inverse
        X[i] = s
        clear(&R[i])
        for p in range(starts[i], end):
            add(&R[columns[p]], -job.values[p], &s)


def relax(M, R, X, bint forward):
    cdef Csr A = Csr(M)
    cdef Lanes defect = Lanes(R, A.rows, True), target = Lanes(X, A.n, True)
    cdef Job job
    cdef size first
    require(A.rows == A.n and defect.k == target.k and A.count >= A.rows)
    job.loop, job.keep = RELAX, forward
    with nogil:
        first = 0
        while first < target.k:
            job.source, job.target = defect.load(first, True), target.load(first, not forward)
            run(A, &job, target.k - first)
            target.store(first)
            if forward:
                defect.store(first)
            first += job.used
