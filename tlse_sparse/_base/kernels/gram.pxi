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


cdef void _add_outer(Pattern A, size first, size last, const double* weights, double* band, size width) noexcept nogil:
    """Those of rows with one pattern. Four sums at a time stay in registers, and the rows in the cache."""
    cdef size i, p, r, length = A.starts[first + 1] - A.starts[first]
    cdef const int32_t* pattern = A.columns + A.starts[first]
    cdef const double* row
    cdef double a, s0, s1, s2, s3
    cdef double* out
    for p in range(length):
        out, r = band + pattern[p] * (width - 1), p
        while r < length:
            row, s0, s1, s2, s3 = A.values + A.starts[first], 0, 0, 0, 0
            if length - r >= 4:
                for i in range(first, last):
                    a = weights[i] * (weights[i] * row[p]) if weights else row[p]
                    s0, s1, s2, s3 = s0 + a * row[r], s1 + a * row[r + 1], s2 + a * row[r + 2], s3 + a * row[r + 3]
                    row += length
                out[pattern[r + 1]] += s1
                out[pattern[r + 2]] += s2
                out[pattern[r + 3]] += s3
            elif length - r >= 2:
                for i in range(first, last):
                    a = weights[i] * (weights[i] * row[p]) if weights else row[p]
                    s0, s1, row = s0 + a * row[r], s1 + a * row[r + 1], row + length
                out[pattern[r + 1]] += s1
            else:
                for i in range(first, last):
                    a = weights[i] * (weights[i] * row[p]) if weights else row[p]
                    s0, row = s0 + a * row[r], row + length
            out[pattern[r]] += s0
            r += 4 if length - r >= 4 else 2


cdef size _run_end(Pattern A, size first) noexcept nogil:
    """Of the rows from this one on that share its pattern, as far as the first cache holds them."""
    cdef size p, i = first + 1, length = A.starts[first + 1] - A.starts[first]
    cdef size last = min(A.rows, first + 1 + 1024 // (length + 1))
    while i < last and A.starts[i + 1] - A.starts[i] == length:
        for p in range(A.starts[i], A.starts[i + 1]):
            if A.columns[p] != A.columns[p - length]:
                return i
        prefetch(A.values + A.starts[i] + 256)
        i += 1
    return i


cdef object _banded_gram(Pattern A, const double* weights, size n, size width, Pattern base):
    """Each row adds its outer product to the upper band, in one pass. Zeros are then left out.

    None if a row spans more columns than the width.
    """
    cdef double[::1] band = np.zeros(n * width + 1)
    cdef int32_t[::1] ends = np.zeros(n + 1, np.int32)
    cdef size i, j, p, length, count = 0, first = 0, widest = 0
    with nogil:
        for i in range(base.rows):
            for p in range(base.starts[i], base.starts[i + 1]):
                if 0 <= base.columns[p] - i < width:
                    band[i * (width - 1) + base.columns[p]] = base.values[p]
                widest = max(widest, base.columns[p] - i + 1)
        while first < A.rows and widest <= width:
            length, i = A.starts[first + 1] - A.starts[first], _run_end(A, first)
            if length:
                widest = max(widest, A.columns[A.starts[first + 1] - 1] - A.columns[A.starts[first]] + 1)
                if widest <= width:
                    _add_outer(A, first, i, weights, &band[0], width)
            first = i
    if widest > width:
        return None
    cdef double[::1] out = np.empty(2 * n * widest + 1)
    cdef int32_t[::1] out_columns = np.empty(2 * n * widest + 1, np.int32)
    with nogil:
        for i in range(n):
            for j in range(max(i - widest + 1, 0), i):
                out[count], out_columns[count] = band[j * (width - 1) + i], j
                count += out[count] != 0
            for j in range(i, min(i + widest, n)):
                out[count], out_columns[count] = band[i * (width - 1) + j], j
                count += out[count] != 0
            ends[i + 1] = count
    return out.base[:count], out_columns.base[:count], ends.base


cdef size _sampled_width(Pattern A) noexcept:
    """The most columns that any of some rows spans: the first, and others at even distances."""
    cdef size k, i, width = 1
    for k in range(128 if A.rows else 0):
        i = min(k, A.rows - 1) if k < 32 else (A.rows - 1) * (k - 32) // 95
        if A.starts[i] < A.starts[i + 1]:
            width = max(width, A.columns[A.starts[i + 1] - 1] - A.columns[A.starts[i]] + 1)
    return width


def gram(A, weights, base):
    """The rows of A must hold no column twice."""
    cdef Csr M = Csr(A), other = None if base is None else Csr(base)
    cdef Vector w = Vector(weights, M.rows)
    cdef Pattern below = Pattern(0, NULL, NULL, NULL)
    cdef size width, limit = min(32, 4 * M.count // (M.rows + 1))
    require(base is None or base.shape == (M.n, M.n))
    if not (M.wide or base is not None and other.wide) and 2 * M.n * limit < 2**31 and A.has_sorted_indices:
        below = below if base is None else _pattern(other)
        width = max(_sampled_width(_pattern(M)), (_sampled_width(below) + 1) // 2)
        for width in (width, limit) if width < limit else (limit,) * (width == limit):  # narrow, and fairly full
            if (parts := _banded_gram(_pattern(M), w.at, M.n, width, below)) is not None:
                return parts
    parts = _gram(M.owners[0], M.owners[1], M, w)
    return parts if base is None else added(base, type(base)(parts, base.shape))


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
