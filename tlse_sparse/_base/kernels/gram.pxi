# JᵀJ, a column at a time (Gustavson). Neighbouring rows with one pattern, as a piecewise fit or a
# panel has, are taken as one run: only its first row is indexed.

cdef size _find_runs(const index* starts, const index* columns, size rows, index* edges, index* counts) noexcept nogil:
    """The number of runs. `edges` gets the first row of each, and `counts` those of each column."""
    cdef size i, p, length, before = -1, runs = 0
    cdef index differ
    for i in range(rows):
        length = starts[i + 1] - starts[i]
        differ = length != before
        if not differ:
            for p in range(starts[i], starts[i + 1]):
                differ |= columns[p] ^ columns[p - length]
        if differ:
            edges[runs], before, runs = i, length, runs + 1
            for p in range(starts[i], starts[i + 1]):
                counts[columns[p]] += 1
    edges[runs] = rows
    return runs


def _gram(const index[::1] starts, const index[::1] columns, Csr A, Vector given):
    """None if the entries are too many for this type of index."""
    kind = NARROW if index is int32_t else WIDE
    # The runs that hold column j are members[own[j] : own[j + 1]], once those are filled in.
    cdef index[::1] edges = np.empty(A.rows + 1, kind), own = np.zeros(A.n + 2, kind)
    cdef size runs, r, p, j, m, i, t, k, first, last, length, place, count, fresh, begin = 0, total = 0
    with nogil:
        runs = _find_runs(&starts[0], &columns[0], A.rows, &edges[0], &own[2])
        for j in range(A.n):
            own[j + 2] += own[j + 1]
    cdef index[::1] members = np.empty(own[A.n + 1] + 1, kind)
    cdef index[::1] seen = np.full(A.n + 1, -1, kind), ends = np.zeros(A.n + 2, kind)
    with nogil:
        for r in range(runs):
            for p in range(starts[edges[r]], starts[edges[r] + 1]):
                members[own[columns[p] + 1]] = r
                own[columns[p] + 1] += 1
        for j in range(A.n):  # count the entries. Row j of the result will begin at ends[j + 1]
            count = 0
            for m in range(own[j], own[j + 1]):
                p = starts[edges[members[m]] + 1] - 1
                while columns[p] > j:
                    k, fresh = columns[p], seen[columns[p]] != j
                    seen[k], count, p = j, count + fresh, p - 1
                    ends[k + 1] += fresh
            count += ends[j + 1] + (own[j] < own[j + 1])
            ends[j + 1], total = total, total + count
    if index is int32_t and total >= 2**31:
        return None
    cdef index[::1] begins = ends.base.copy()
    cdef double[::1] out = np.zeros(total)
    cdef index[::1] out_columns = np.empty(total, kind)
    cdef const double* weights = given.at
    cdef const double* row
    cdef const index* pattern
    cdef double term, weight
    # Column j is appended to the rows from j on. Row j is then whole up to its diagonal, and is
    # appended to the rows before it. So all come out sorted.
    with nogil:
        seen[:] = -1
        for j in range(A.n):
            for m in range(own[j], own[j + 1]):
                first, last = edges[members[m]], edges[members[m] + 1]
                pattern, row = &columns[starts[first]], A.values + starts[first]
                length = starts[first + 1] - starts[first]
                place = length - 1
                while pattern[place] != j:
                    place -= 1
                for t in range(place, length):
                    term = 0
                    if last - first == 1:
                        weight = weights[first] if weights else 1.0
                        term = (weight * row[place]) * (weight * row[t])
                    elif weights:
                        for i in range(last - first):
                            weight = weights[first + i]
                            term += (weight * row[i * length + place]) * (weight * row[i * length + t])
                    else:
                        for i in range(last - first):
                            term += row[i * length + place] * row[i * length + t]
                    k = pattern[t]
                    p = ends[k + 1] = ends[k + 1] + (seen[k] != j)
                    seen[k], out_columns[p - 1] = j, j
                    out[p - 1] += term
            for p in range(begin, ends[j + 1] - 1):
                k = out_columns[p]
                out_columns[ends[k + 1]], out[ends[k + 1]] = j, out[p]
                ends[k + 1] += 1
            begin = begins[j + 2]
    return out.base, out_columns.base, ends.base[: A.n + 1]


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


cdef inline size _run_end(Pattern A, size first, size most) noexcept nogil:
    """The end of the run of at most `most` rows, from `first` on, that share its pattern."""
    cdef size p, i = first + 1, length = A.starts[first + 1] - A.starts[first]
    cdef size last = min(A.rows, first + most)
    while i < last and A.starts[i + 1] - A.starts[i] == length:
        for p in range(A.starts[i], A.starts[i + 1]):
            if A.columns[p] != A.columns[p - length]:
                return i
        prefetch(A.values + A.starts[i] + 256)
        i += 1
    return i


cdef object _band(Pattern A, const double* weights, size n, size width, Pattern base):
    """Each row adds its outer product to the upper band, in one pass. None if one is too wide."""
    cdef double[:, ::1] whole = np.zeros((n, width))
    cdef double* band = &whole[0, 0]
    cdef size i, p, first = 0, widest = 0
    with nogil:
        for i in range(base.rows):
            for p in range(base.starts[i], base.starts[i + 1]):
                if 0 <= base.columns[p] - i < width:
                    band[i * (width - 1) + base.columns[p]] = base.values[p]
                widest = max(widest, base.columns[p] - i + 1)
        while first < A.rows and widest <= width:
            i = _run_end(A, first, 1 + 1024 // (A.starts[first + 1] - A.starts[first] + 1))  # as fit in the L1 cache
            if A.starts[first] < A.starts[first + 1]:
                widest = max(widest, A.columns[A.starts[first + 1] - 1] - A.columns[A.starts[first]] + 1)
                if widest <= width:
                    _add_outer(A, first, i, weights, band, width)
            first = i
    return whole.base if widest <= width else None


cdef size _sampled_width(Pattern A) noexcept:
    """The most columns that any of some rows spans: the first, and others at even distances."""
    cdef size k, i, width = 1
    for k in range(128 if A.rows else 0):
        i = min(k, A.rows - 1) if k < 32 else (A.rows - 1) * (k - 32) // 95
        if A.starts[i] < A.starts[i + 1]:
            width = max(width, A.columns[A.starts[i + 1] - 1] - A.columns[A.starts[i]] + 1)
    return width


def gram_band(A, weights, base):
    """JᵀJ plus any symmetric `base`, as an array whose row i runs from the diagonal on.

    None unless that band is narrow and fairly full.
    """
    cdef Csr M = Csr(A), other = None if base is None else Csr(base)
    cdef Vector w = Vector(weights, M.rows)
    cdef size width, limit = min(32, 4 * M.count // (M.rows + 1) + (0 if base is None else 2 * other.count // M.n))
    require(base is None or base.shape == (M.n, M.n))
    if M.wide or base is not None and other.wide or 2 * M.n * limit >= 2**31 or not A.has_sorted_indices:
        return None
    cdef Pattern below = Pattern(0, NULL, NULL, NULL) if base is None else _pattern(other)
    width = max(_sampled_width(_pattern(M)), (_sampled_width(below) + 1) // 2)
    band = _band(_pattern(M), w.at, M.n, width, below) if width <= limit else None
    return _band(_pattern(M), w.at, M.n, limit, below) if band is None and width < limit else band


def band_ends(const double[:, ::1] band):
    """The column of each row's last entry that is not 0; and the number of those in the matrix."""
    cdef size i, j, last, n = band.shape[0], count = 0
    cdef int32_t[::1] ends = np.empty(n, np.int32)
    with nogil:
        for i in range(n):
            last, count = 0, count + (band[i, 0] != 0)
            for j in range(1, band.shape[1]):
                last, count = j if band[i, j] != 0 else last, count + 2 * (band[i, j] != 0)
            ends[i] = i + last
    return ends.base, count


cdef tuple _sparse_band(const double[:, ::1] band):
    """The whole symmetric matrix by rows, without its zeros."""
    cdef size i, j, n = band.shape[0], width = band.shape[1], count = 0, first = 0, last = n
    cdef int32_t[::1] ends = np.zeros(n + 1, np.int32)
    with nogil:  # a thread's own rows may touch only a part of the columns
        while first < last and band[first, 0] == 0:
            first += 1
        while first < last and band[last - 1, 0] == 0:
            last -= 1
    cdef double[::1] out = np.empty((last - first) * (2 * width - 1) + 1)
    cdef int32_t[::1] columns = np.empty(out.shape[0], np.int32)
    with nogil:
        for i in range(first, last):
            for j in range(max(i - width + 1, first), i):
                out[count], columns[count] = band[j, i - j], j
                count += out[count] != 0
            for j in range(i, min(i + width, last)):
                out[count], columns[count] = band[i, j - i], j
                count += out[count] != 0
            ends[i + 1] = count
        for i in range(last, n):
            ends[i + 1] = count
    return out.base[:count], columns.base[:count], ends.base


cdef enum:
    CACHED = 1 << 18  # entries of a full JᵀJ, whose triangle then fills a second cache of 1 MB


def gram(A, weights):
    """The rows of A must hold no column twice."""
    A = A if A.has_sorted_indices else A.sorted_indices()
    cdef Csr M = Csr(A)
    cdef Vector w = Vector(weights, M.rows)
    if not M.wide and 0 < M.n * M.n <= min(M.count // 4, CACHED):  # the whole triangle as one band
        return _sparse_band(_band(_pattern(M), w.at, M.n, M.n, Pattern(0, NULL, NULL, NULL)))
    if (band := gram_band(A, weights, None)) is not None:
        return _sparse_band(band)
    if not M.wide and (parts := _gram(*M.owners[:2], M, w)) is not None:
        return parts
    return _gram(packed(A.indptr, WIDE), packed(A.indices, WIDE), M, w)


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


def diagonal_places(const index[::1] starts, const index[::1] columns):
    cdef size i, p, place, n = starts.shape[0] - 1
    cdef int64_t[::1] places = np.empty(n, np.int64)
    with nogil:
        for i in range(n):
            place = -1
            for p in range(starts[i], starts[i + 1]):
                place = p if columns[p] == i else place
            places[i] = place
    return places.base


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
