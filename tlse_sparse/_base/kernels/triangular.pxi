# Solves with UᵀDU. Each row of the matrix holds its entry of D, then those of the unit triangle U.
# The twin of this kernel is CHOLMOD's own solve.

cdef void _triangular(const index* starts, const index* columns, Job job, lanes* X) noexcept nogil:
    """`keep` asks for D⁻¹U⁻ᵀ, and `factor` for U⁻¹."""
    cdef size i, p, l
    cdef lanes s
    cdef double inverse
    for i in range(job.rows if job.keep else 0):
        s, inverse = X[i], 1 / job.values[starts[i]]
        for p in range(starts[i] + 1, starts[i + 1]):
            add(&X[columns[p]], -job.values[p], &s)
        for l in range(<size>(sizeof(lanes) // 8)):
            X[i].v[l] = s.v[l] * inverse
    for i in range(job.rows - 1 if job.factor else -1, -1, -1):
        s = X[i]
        for p in range(starts[i + 1] - 1, starts[i], -1):  # the newest unknown last
            add(&s, -job.values[p], &X[columns[p]])
        X[i] = s


def triangular_solve(LDLt, order, const double[:, :] B, double[:, :] X, bint lower, bint upper):
    """X[order] = U⁻¹D⁻¹U⁻ᵀB[order], or one half of that. `order` is a permutation, or None."""
    cdef Csr M = Csr(LDLt)
    cdef size first, i, l, width, used, k = B.shape[1]
    cdef const int64_t[::1] place = order
    cdef bint permuted = order is not None
    cdef double[::1] work = np.zeros(M.rows * lanes_for(k) + 1)
    cdef Job job
    require(B.shape[0] == X.shape[0] == M.rows == M.n and X.shape[1] == k)
    require(not permuted or place.shape[0] == M.rows)
    job.loop, job.keep, job.factor, job.target = TRIANGULAR, lower, upper, &work[0]
    with nogil:
        for first in range(0, k, 8):
            width = lanes_for(k - first)
            used = min(width, k - first)
            for i in range(M.rows):
                for l in range(used):
                    work[i * width + l] = B[place[i] if permuted else i, first + l]
            run(M, &job, k - first)
            for i in range(M.rows):
                for l in range(used):
                    X[place[i] if permuted else i, first + l] = work[i * width + l]
