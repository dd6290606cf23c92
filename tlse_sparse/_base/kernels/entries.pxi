# The sums behind the mixed and componentwise numbers. The vectors are x, t and h.

cdef inline void _row_of_H(lanes* h, const index* starts, const index* columns, Job* job, const lanes* Y, size i) noexcept nogil:
    """From the block, or if there is none, as ts − w²LY. `implicit` then holds s."""
    cdef size p
    cdef lanes image
    cdef double weight = job.weights[i] if job.weights else 1.0
    if not job.implicit:
        fetch(h, job, i)
        return
    clear(&image)
    for p in range(starts[i], starts[i + 1]):
        add(&image, job.values[p], &Y[columns[p]])
    times(h, -weight * weight, &image)
    add(h, job.second[i], <const lanes*>job.implicit)


cdef inline void _term(lanes* term, const lanes* h, double x, const lanes* y, double t) noexcept nogil:
    times(term, x, h)
    add(term, -t, y)


cdef void _sums(const index* starts, const index* columns, Job job, const lanes* Y) noexcept nogil:
    cdef size i, p, l
    cdef lanes h, term, row, total
    cdef double t
    clear(&total)
    for i in range(job.rows):
        ahead(job.values, columns, starts[i], starts[i + 1])
        _row_of_H(&h, starts, columns, &job, Y, i)
        t = job.second[i]
        assign(&row, &h)
        magnitudes(&row)
        times(&row, fabs(job.third[i]), &row)
        for p in range(starts[i], starts[i + 1]):
            _term(&term, &h, job.first[columns[p]], &Y[columns[p]], t)
            magnitudes(&term)
            add(&row, fabs(job.values[p]), &term)
        add(&total, 1.0, &row)
    for l in range(job.used):
        job.totals[l] = total.v[l]


cdef class Gradient:
    """The vectors from which a sweep forms Hᵢxⱼ − Yⱼtᵢ."""

    cdef Vector x, t, h, weights
    cdef const double[::1] s
    cdef bint implicit

    def __init__(self, Csr L, x, t, h, H, size k):
        self.x, self.t, self.h = Vector(x, L.n), Vector(t, L.rows), Vector(h, L.rows)
        self.implicit = isinstance(H, tuple)
        self.weights = Vector(H[1] if self.implicit else None, L.rows)
        if self.implicit:
            self.s = np.concatenate([H[0], np.zeros(8)])
            require(len(H[0]) == k)

    cdef void set(self, Job* job, size first) noexcept nogil:
        job.first, job.second, job.third, job.weights = self.x.at, self.t.at, self.h.at, self.weights.at
        job.implicit = &self.s[first] if self.implicit else NULL


def entry_sums(L, x, t, h, H, Y):
    cdef Csr M = Csr(L)
    cdef Lanes source = Lanes(Y, M.n, False)
    cdef Gradient gradient = Gradient(M, x, t, h, H, source.k)
    cdef const double[:, :] rows = np.empty((0, source.k)) if gradient.implicit else np.asarray(H, float)
    cdef double[::1] totals = np.empty(source.k)
    cdef Job job
    cdef size first = 0
    require(gradient.implicit or (rows.shape[0] == M.rows and rows.shape[1] == source.k))
    job.loop = SUMS
    with nogil:
        while first < source.k:
            job.source, job.totals = source.load(first, True), &totals[first]
            gradient.set(&job, first)
            point_at(&job, rows, first)
            run(M, &job, source.k - first)
            first += job.used
    return totals.base


cdef void _change(
    const index* starts, const index* columns, Job job, const lanes* Y, lanes* W
) noexcept nogil:
    """The block holds H, if that is needed and not implicit. It is overwritten with ΔL x − Δh."""
    cdef size i, p, l
    cdef lanes h, s, change
    cdef double t, x, a
    clear(&h)
    for i in range(job.rows):
        ahead(job.values, columns, starts[i], starts[i + 1])
        if job.law:
            draw_variables(&s, job.law, job.key_h, i, job.first_change)
        else:
            _row_of_H(&h, starts, columns, &job, Y, i)
            assign(&s, &h)
            signs_of(&s)
        t = job.second[i]
        times(&s, fabs(job.third[i]), &s)
        for p in range(starts[i], starts[i + 1]):
            x, a = job.first[columns[p]], fabs(job.values[p])
            if job.law:
                draw_variables(&change, job.law, job.key_L, p, job.first_change)
            else:
                _term(&change, &h, x, &Y[columns[p]], t)
                signs_of(&change)
            add(&s, a * x, &change)
            add(&W[columns[p]], a * t, &change)
        for l in range(<size>(sizeof(lanes) // 8)):
            if lanes is one or lanes is two or l < job.used:
                job.column[i * job.down + l * job.across] = s.v[l]


cdef tuple _changed(Csr M, Gradient gradient, V, Lanes source, Job job):
    cdef double[:, :] rows = V
    W = np.empty((M.n, rows.shape[1]), order="F")
    cdef Lanes target = Lanes(W, M.n, True)
    cdef size first = 0
    require(rows.shape[0] == M.rows and (source is None or source.k == target.k))
    job.loop = CHANGE
    with nogil:
        while first < target.k:
            job.source = NULL if job.law else source.load(first, True)
            job.target, job.first_change = target.load(first, False), first
            gradient.set(&job, first)
            point_at(&job, rows, first)
            run(M, &job, target.k - first)
            target.store(first)
            first += job.used
    return V, W


def worst_change(L, x, t, h, H, Y):
    cdef Csr M = Csr(L)
    cdef Gradient gradient = Gradient(M, x, t, h, H, Y.shape[1])
    V = np.empty((M.rows, Y.shape[1]), order="F") if gradient.implicit else np.array(H, float, order="F")
    cdef Job job
    job.law = NOT_RANDOM
    return _changed(M, gradient, V, Lanes(Y, M.n, False), job)


def random_change(L, x, t, h, uint64_t key_L, uint64_t key_h, size count, bint cauchy):
    cdef Csr M = Csr(L)
    cdef Job job
    require(count <= 64)
    job.law, job.key_L, job.key_h = CAUCHY if cauchy else SIGNS, key_L, key_h
    return _changed(M, Gradient(M, x, t, h, None, count), np.empty((M.rows, count), order="F"), None, job)
