# Gauss-Seidel sweeps with a symmetric matrix, of which the rows hold the lower triangle. The
# diagonal entry comes last in each, and every other one also serves as its mirror image.

cdef void _relax(
    const index* starts, const index* columns, Job job, lanes* R, lanes* X
) noexcept nogil:
    cdef size step, i, p, end, lead = 0 if job.keep else 512
    cdef lanes s
    cdef double inverse
    for step in range(job.rows):
        i = step if job.keep else job.rows - 1 - step
        end = starts[i + 1] - 1
        assign(&s, &R[i])
        ahead(job.values - lead, columns - lead, starts[i], end + 1)
        inverse = 1 / job.values[end]
        for p in range(starts[i], end):
            add(&s, -job.values[p], &X[columns[p]])
        times(&s, inverse, &s)
        assign(&X[i], &s)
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
