# Products in twice the working precision, by the compensated sum of Ogita, Rump and Oishi (2005).

cdef double SPLITTER = 2.0**27 + 1  # cuts 53 bits into two halves whose products don't round


cdef inline void _accumulate(double* high, double* low, double a, double b) noexcept nogil:
    cdef double term = a * b, total = high[0] + term, share = total - high[0]
    cdef double a1 = SPLITTER * a - (SPLITTER * a - a), b1 = SPLITTER * b - (SPLITTER * b - b)
    cdef double a2 = a - a1, b2 = b - b1
    cdef double of_product = ((a1 * b1 - term) + a1 * b2 + a2 * b1) + a2 * b2
    low[0] += of_product + ((high[0] - (total - share)) + (term - share))
    high[0] = total


cdef void _doubled(
    const index* starts, const index* columns, Csr A, const double* v, double* high, double* low, bint transposed
) noexcept nogil:
    cdef size i, p
    cdef double first, second
    for i in range(A.rows):
        ahead(A.values, columns, starts[i], starts[i + 1])
        if transposed:
            for p in range(starts[i], starts[i + 1]):
                _accumulate(high + columns[p], low + columns[p], A.values[p], v[i])
        else:
            first = second = 0
            for p in range(starts[i], starts[i + 1]):
                _accumulate(&first, &second, A.values[p], v[columns[p]])
            high[i], low[i] = first, second


def doubled_product(A, V, bint transposed):
    cdef Csr M = Csr(A)
    cdef const double[::1, :] source = np.asfortranarray(V, float)
    cdef size j, k = source.shape[1]
    require(source.shape[0] == (M.rows if transposed else M.n))
    parts = tuple([np.zeros((M.n if transposed else M.rows, k), order="F") for _ in range(2)])
    cdef double[::1, :] high = parts[0], low = parts[1]
    with nogil:
        for j in range(k if M.count else 0):
            if M.wide:
                _doubled(<const int64_t*>M.starts, <const int64_t*>M.columns, M, &source[0, j], &high[0, j], &low[0, j], transposed)
            else:
                _doubled(<const int32_t*>M.starts, <const int32_t*>M.columns, M, &source[0, j], &high[0, j], &low[0, j], transposed)
    return parts
