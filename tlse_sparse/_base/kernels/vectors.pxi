# Updates and norms of blocks, with no temporary arrays.

def add_scaled(double[::1, :] Y, keep, const double[:, :] factors, X):
    cdef size i, j, n = Y.shape[0], k = Y.shape[1]
    cdef const double[::1, :] source = np.asfortranarray(X, float)
    cdef Vector kept = Vector(keep, k)
    cdef bint by_row = factors.shape[0] > 1, by_column = factors.shape[1] > 1
    cdef double a, b
    cdef double* y
    cdef const double* x
    require(source.shape[0] == n and source.shape[1] in (1, k))
    require(factors.shape[0] in (1, n) and factors.shape[1] in (1, k))
    with nogil:
        for j in range(k if n else 0):
            y, x, a, b = &Y[0, j], &source[0, j % source.shape[1]], kept.at[j] if kept.at else 1.0, factors[0, j * by_column]
            if by_row:
                for i in range(n):
                    y[i] = a * y[i] + factors[i, j * by_column] * x[i]
            else:
                for i in range(n):
                    y[i] = a * y[i] + b * x[i]


cdef double _squares(const double[:] v, double unit) noexcept nogil:
    """Four sums at once, since each must wait for its last term."""
    cdef size i, l, n = v.shape[0]
    cdef four s
    clear(&s)
    for i in range(0, n - 3, 4):
        for l in range(4):
            s.v[l] += (unit * v[i + l]) * (unit * v[i + l])
    for i in range(n - n % 4, n):
        s.v[0] += (unit * v[i]) * (unit * v[i])
    return (s.v[0] + s.v[1]) + (s.v[2] + s.v[3])


def norms(V):
    cdef const double[:, :] block = np.asarray(V, float)
    lengths = np.empty(block.shape[1])
    cdef double[::1] out = lengths
    cdef double squares, unit
    cdef size j
    with nogil:
        for j in range(block.shape[1]):
            squares = _squares(block[:, j], 1.0)
            unit = 1 / UNIT if squares > SAFE else UNIT if squares < 1 / SAFE else 1.0
            out[j] = sqrt(squares if unit == 1 else _squares(block[:, j], unit)) / unit
    return lengths
