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


cdef double _dot(const double* u, size du, const double* v, size dv, size n) noexcept nogil:
    """Eight sums at once, since each must wait for its last term."""
    cdef size i, l, whole = n - n % 8 if du == dv == 1 else 0
    cdef eight s
    clear(&s)
    for i in range(0, whole, 8):
        add_products(&s, 1.0, <const eight*>(u + i), <const eight*>(v + i))
    for i in range(whole, n):
        s.v[i & 7] += u[i * du] * v[i * dv]
    return ((s.v[0] + s.v[1]) + (s.v[2] + s.v[3])) + ((s.v[4] + s.v[5]) + (s.v[6] + s.v[7]))


def dots(const double[:, :] U, const double[:, :] V):
    cdef size j, n = U.shape[0], k = V.shape[1], du = stride(U, 0), dv = stride(V, 0)
    require(V.shape[0] == n and U.shape[1] in (1, k))
    products = np.zeros(k)
    cdef double[::1] out = products
    with nogil:
        for j in range(k if n else 0):
            out[j] = _dot(&U[0, j % U.shape[1]], du, &V[0, j], dv, n)
    return products


cdef double _squares(const double* v, size step, const double* scale, bint divide, double unit, size n) noexcept nogil:
    """A piece at a time is scaled, in the first cache."""
    cdef double piece[256]
    cdef double total = 0
    cdef size first, i, count
    if not scale and unit == 1:
        return _dot(v, step, v, step, n)
    for first in range(0, n, 256):
        count = min(n - first, 256)
        for i in range(count):
            piece[i] = v[(first + i) * step]
        if scale and divide:
            for i in range(count):
                piece[i] /= scale[first + i]
        elif scale:
            for i in range(count):
                piece[i] *= scale[first + i]
        for i in range(count if unit != 1 else 0):
            piece[i] *= unit
        total += _dot(piece, 1, piece, 1, count)
    return total


cdef object _norms(const double[:, :] V, const double* scale, bint divide):
    lengths = np.zeros(V.shape[1])
    cdef double[::1] out = lengths
    cdef double squares, unit
    cdef size j, n = V.shape[0], step = stride(V, 0)
    with nogil:
        for j in range(V.shape[1] if n else 0):
            squares = _squares(&V[0, j], step, scale, divide, 1.0, n)
            unit = 1 / UNIT if squares > SAFE else UNIT if squares < 1 / SAFE else 1.0
            out[j] = sqrt(squares if unit == 1 else _squares(&V[0, j], step, scale, divide, unit, n)) / unit
    return lengths


def norms(V):
    return _norms(np.asarray(V, float), NULL, False)


def scaled_norms(V, scale, bint divide):
    cdef Vector factors = Vector(scale, len(V))
    return _norms(V, factors.at, divide)
