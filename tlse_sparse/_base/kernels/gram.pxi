# JᵀJ, a column at a time (Gustavson). Neighbouring rows with one pattern, as a piecewise fit or a
# panel has, are taken as one run: only its first row is indexed.

cdef struct Runs:
    size count
    int64_t* edges  # the first row of each run, and the end
    int64_t* starts  # for each column, where its part of `members` begins
    int64_t* members  # the runs that hold the column


cdef void _find_runs(const index* starts, const index* columns, size rows, Runs* runs) noexcept nogil:
    """Also count the runs of column j, in starts[j + 2]."""
    cdef size i, p, length, before = -1
    cdef index differ
    for i in range(rows):
        length = starts[i + 1] - starts[i]
        differ = length != before
        if not differ:
            for p in range(starts[i], starts[i + 1]):
                differ |= columns[p] ^ columns[p - length]
        if differ:
            runs.edges[runs.count], before = i, length
            runs.count += 1
            for p in range(starts[i], starts[i + 1]):
                runs.starts[columns[p] + 2] += 1
    runs.edges[runs.count] = rows


cdef void _count(
    const index* starts, const index* columns, size n, Runs* runs, int64_t* seen, int64_t* counts
) noexcept nogil:
    """Fill `members`, and count the entries in each column of the result."""
    cdef size r, p, j, m, total
    for r in range(runs.count):
        for p in range(starts[runs.edges[r]], starts[runs.edges[r] + 1]):
            runs.members[runs.starts[columns[p] + 1]] = r
            runs.starts[columns[p] + 1] += 1
    for j in range(n):
        total = 0
        for m in range(runs.starts[j], runs.starts[j + 1]):
            r = runs.edges[runs.members[m]]
            for p in range(starts[r], starts[r + 1]):
                total += seen[columns[p]] != j
                seen[columns[p]] = j
        counts[j] = total


cdef void _fill(
    const index* starts, const index* columns, Csr A, const double* weights, Runs* runs,
    int64_t* seen, int64_t* ends, double* sums, int64_t* touched, index* out_columns, double* out,
) noexcept nogil:
    """Column j is appended to the rows that it touches. By symmetry they come out sorted."""
    cdef size j, m, i, t, k, first, last, length, own, count
    cdef const double* row
    cdef const index* pattern
    cdef double total, weight
    for j in range(A.n):
        count = 0
        for m in range(runs.starts[j], runs.starts[j + 1]):
            first, last = runs.edges[runs.members[m]], runs.edges[runs.members[m] + 1]
            pattern, row = columns + starts[first], A.values + starts[first]
            length, own = starts[first + 1] - starts[first], 0
            while pattern[own] != j:
                own += 1
            for t in range(length):
                total = 0
                if last - first == 1:
                    weight = weights[first] if weights else 1.0
                    total = (weight * row[own]) * (weight * row[t])
                elif weights:
                    for i in range(last - first):
                        weight = weights[first + i]
                        total += (weight * row[i * length + own]) * (weight * row[i * length + t])
                else:
                    for i in range(last - first):
                        total += row[i * length + own] * row[i * length + t]
                k = pattern[t]
                if seen[k] != j:
                    seen[k], touched[count], sums[k] = j, k, total
                    count += 1
                else:
                    sums[k] += total
        for t in range(count):
            k = touched[t]
            out_columns[ends[k]], out[ends[k]] = j, sums[k]
            ends[k] += 1


def _gram(const index[::1] starts, const index[::1] columns, Csr A, Vector weights):
    cdef int64_t[::1] edges = np.empty(A.rows + 1, np.int64), own = np.zeros(A.n + 2, np.int64)
    cdef Runs runs = Runs(0, &edges[0], &own[0], NULL)
    with nogil:
        _find_runs(&starts[0], &columns[0], A.rows, &runs)
    np.cumsum(own.base, out=own.base)
    cdef int64_t[::1] members = np.empty(own[A.n + 1] + 1, np.int64)
    cdef int64_t[::1] seen = np.full(A.n + 1, -1, np.int64), ends = np.zeros(A.n + 2, np.int64)
    runs.members = &members[0]
    with nogil:
        _count(&starts[0], &columns[0], A.n, &runs, &seen[0], &ends[1])
    np.cumsum(ends.base, out=ends.base)
    if index is int32_t and ends[A.n] >= 2**31:
        return _gram(np.asarray(starts, np.int64), np.asarray(columns, np.int64), A, weights)
    out_starts = ends.base[: A.n + 1].astype(np.int32 if index is int32_t else np.int64)
    values, indices = np.empty(ends[A.n]), np.empty(ends[A.n], out_starts.dtype)
    cdef double[::1] out = values, sums = np.empty(A.n + 1)
    cdef int64_t[::1] touched = np.empty(A.n + 1, np.int64)
    cdef index[::1] out_columns = indices
    seen[:] = -1
    with nogil:
        _fill(
            &starts[0], &columns[0], A, weights.at, &runs,
            &seen[0], &ends[0], &sums[0], &touched[0], &out_columns[0], &out[0],
        )
    return values, indices, out_starts


cdef size _bandwidth(Pattern A, size limit, size* low, size* high) noexcept nogil:
    """The most columns that a row spans, or more than the limit; and the range of all of them."""
    cdef size i, first, last, width = 1
    for i in range(A.rows):
        if A.starts[i] < A.starts[i + 1]:
            first, last = A.columns[A.starts[i]], A.columns[A.starts[i + 1] - 1]
            low[0], high[0], width = min(low[0], first), max(high[0], last + 1), max(width, last - first + 1)
            if width > limit:
                break
    return width


cdef tuple _banded_gram(Pattern A, const double* weights, size n, size width, size low, size high):
    """Each row adds its outer product to the upper band, in one pass. Zeros are then left out."""
    cdef double[::1] band = np.zeros(max(high - low, 0) * width + 1)
    cdef double[::1] out = np.empty(2 * band.shape[0])
    cdef int32_t[::1] ends = np.zeros(n + 1, np.int32), out_columns = np.empty(2 * band.shape[0], np.int32)
    cdef size i, j, p, r, count = 0
    cdef double a, weight
    cdef double* row
    with nogil:
        for i in range(A.rows):
            ahead(A.values, A.columns, A.starts[i], A.starts[i + 1])
            weight = weights[i] if weights else 1.0
            for p in range(A.starts[i], A.starts[i + 1]):
                a, row = weight * A.values[p], &band[0] + (A.columns[p] - low) * width - A.columns[p]
                for r in range(p, A.starts[i + 1]):
                    row[A.columns[r]] += a * (weight * A.values[r])
        for i in range(n):
            if low <= i < high:
                for j in range(max(i - width + 1, low), min(i + width, high)):
                    out[count], out_columns[count] = band[(min(i, j) - low) * width + max(i - j, j - i)], j
                    count += out[count] != 0
            ends[i + 1] = count
    return out.base[:count], out_columns.base[:count], ends.base


def gram(A, weights):
    """The rows of A must hold no column twice."""
    cdef Csr M = Csr(A)
    cdef Vector w = Vector(weights, M.rows)
    cdef size width, low = M.n, high = 0, limit = min(32, 4 * M.count // (M.rows + 1))
    cdef Pattern rows
    if not M.wide and 2 * M.n * limit < 2**31 and A.has_sorted_indices:
        rows = _pattern(M)
        with nogil:
            width = _bandwidth(rows, limit, &low, &high)
        if width <= limit:  # narrow, and fairly full
            return _banded_gram(rows, w.at, M.n, width, low, high)
    return _gram(M.owners[0], M.owners[1], M, w)


def census(const index[::1] starts, const index[::1] columns, size classes, size band):
    cdef double[:, ::1] sums = np.zeros((5, classes))
    cdef size i, first = 0, length, b, rows = starts.shape[0] - 1, runs = 1, wide = 0
    with nogil:
        for i in range(1, rows + 1):  # a stretch of rows of one length at a time
            length = starts[i] - starts[i - 1]
            if length:
                wide += columns[starts[i] - 1] - columns[starts[i - 1]] >= band
            if i < rows and starts[i + 1] - starts[i] == length:
                if length:
                    runs += (columns[starts[i]] != columns[starts[i - 1]]) | (columns[starts[i + 1] - 1] != columns[starts[i] - 1])
                continue
            b = 0
            while length >> b and b < classes - 1:
                b += 1
            sums[0, b] += i - first
            sums[1, b] += <double>(i - first) * length
            sums[2, b] += <double>(i - first) * length * length
            sums[3, b] += <double>runs * length * length
            sums[4, b] += wide
            first, runs, wide = i, 1, 0
    return sums.base


cdef size _merge(
    const index* starts, const index* columns, Csr A, Csr B, index* ends, index* out_columns, double* out
) noexcept nogil:
    cdef const index* other_starts = <const index*>B.starts
    cdef const index* others = <const index*>B.columns
    cdef size i, p, r, count = 0
    cdef index left, right
    for i in range(A.rows):
        p, r = starts[i], other_starts[i]
        while p < starts[i + 1] or r < other_starts[i + 1]:
            left = columns[p] if p < starts[i + 1] else A.n
            right = others[r] if r < other_starts[i + 1] else A.n
            out_columns[count] = min(left, right)
            out[count] = (A.values[p] if left <= right else 0.0) + (B.values[r] if right <= left else 0.0)
            p, r, count = p + (left <= right), r + (right <= left), count + 1
        ends[i + 1] = count
    return count


def added(A, B):
    cdef Csr first = Csr(A), second = Csr(B)
    cdef size count = first.count + second.count
    require(A.shape == B.shape)
    if first.wide or second.wide or count >= 2**31:
        return twins.added(A, B)
    cdef int32_t[::1] ends = np.zeros(first.rows + 1, np.int32), columns = np.empty(count + 1, np.int32)
    cdef double[::1] values = np.empty(count + 1)
    with nogil:
        count = _merge(<const int32_t*>first.starts, <const int32_t*>first.columns, first, second, &ends[0], &columns[0], &values[0])
    return values.base[:count], columns.base[:count], ends.base
