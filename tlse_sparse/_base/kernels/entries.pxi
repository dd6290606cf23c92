# The sums behind the mixed and componentwise numbers. The vectors are x, t and h.

cdef void _sums(const index* starts, const index* columns, Job job, const lanes* Y) noexcept nogil:
    cdef size i, p, l
    cdef lanes h, y, total
    cdef double t, x, a
    clear(&total)
    for i in range(job.rows):
        fetch(&h, &job, i)
        t, a = job.second[i], fabs(job.third[i])
        for l in range(<size>(sizeof(lanes) // 8)):
            total.v[l] += a * fabs(h.v[l])
        for p in range(starts[i], starts[i + 1]):
            x, y, a = job.first[columns[p]], Y[columns[p]], fabs(job.values[p])
            for l in range(<size>(sizeof(lanes) // 8)):
                total.v[l] += a * fabs(h.v[l] * x - y.v[l] * t)
    for l in range(job.used):
        job.totals[l] = total.v[l]


def entry_sums(L, x, t, h, H, Y):
    cdef Csr M = Csr(L)
    cdef Vector right = Vector(x, M.n), left = Vector(t, M.rows), side = Vector(h, M.rows)
    cdef const double[:, :] rows = np.asarray(H, float)
    cdef Lanes source = Lanes(Y, M.n, False)
    sums = np.empty(source.k)
    cdef double[::1] totals = sums
    cdef Job job
    cdef size first
    require(rows.shape[0] == M.rows and rows.shape[1] == source.k)
    job.loop, job.first, job.second, job.third = SUMS, right.at, left.at, side.at
    with nogil:
        first = 0
        while first < source.k:
            job.source, job.totals = source.load(first, True), &totals[first]
            point_at(&job, rows, first)
            run(M, &job, source.k - first)
            first += job.used
    return sums


cdef void _change(
    const index* starts, const index* columns, Job job, const lanes* Y, lanes* W
) noexcept nogil:
    """The block holds H, unless the signs are given, and is overwritten with ΔL x."""
    cdef size i, p, l
    cdef lanes h, y, s, change
    cdef double t, x, a
    for i in range(job.rows):
        fetch(&h, &job, i)
        clear(&s)
        t = job.second[i]
        for p in range(starts[i], starts[i + 1]):
            x, a = job.first[columns[p]], fabs(job.values[p])
            if job.signs:
                for l in range(<size>(sizeof(lanes) // 8)):
                    change.v[l] = 1 - 2 * ((job.signs[p] >> (l + job.first_bit)) & 1)
            else:
                y = Y[columns[p]]
                for l in range(<size>(sizeof(lanes) // 8)):
                    change.v[l] = 1 - 2 * <int>(h.v[l] * x - y.v[l] * t < 0)
            add(&s, a * x, &change)
            add(&W[columns[p]], a * t, &change)
        for l in range(job.used):
            job.column[i * job.down + l * job.across] = s.v[l]


cdef tuple _changed(Csr M, x, t, V, Lanes source, const uint8_t* signs):
    cdef Vector right = Vector(x, M.n), left = Vector(t, M.rows)
    cdef double[:, :] rows = V
    W = np.empty((M.n, rows.shape[1]), order="F")
    cdef Lanes target = Lanes(W, M.n, True)
    cdef Job job
    cdef size first
    require(rows.shape[0] == M.rows and (source is None or source.k == target.k))
    job.loop, job.first, job.second, job.signs = CHANGE, right.at, left.at, signs
    with nogil:
        first = 0
        while first < target.k:
            job.source = NULL if signs else source.load(first, True)
            job.target, job.first_bit = target.load(first, False), first
            point_at(&job, rows, first)
            run(M, &job, target.k - first)
            target.store(first)
            first += job.used
    return V, W


def worst_change(L, x, t, H, Y):
    cdef Csr M = Csr(L)
    return _changed(M, x, t, np.array(H, float, order="F"), Lanes(Y, M.n, False), NULL)


def signed_change(L, x, t, signs, size count):
    cdef Csr M = Csr(L)
    cdef const uint8_t[::1] bits = np.append(signs, np.uint8(0)) if not len(signs) else signs
    require(len(signs) == M.count and count <= 8)
    return _changed(M, x, t, np.zeros((M.rows, count), order="F"), None, &bits[0])
