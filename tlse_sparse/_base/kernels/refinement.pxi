# A step of iterative refinement on the saddle-point system, with 32-bit indices. The vectors stay
# interleaved from step to step. `Steps`, in _saddle/direct.py, is the twin.

cdef struct System:
    size n, order
    Pattern C, product
    bint gram  # whether `product` is JᵀJ, and not A
    const int32_t* place  # of each unknown in the factor
    const int32_t* nodes  # the same for each row of C, or −1 if it has a penalty
    const double* penalties
    const double* weights
    const double* shift
    const double* units  # of the residual's entries
    double* state  # G, R, Y, JᵀJY, E and Λ
    double* work
    bint misfit  # whether E may be other than 0


cdef inline void dot(lanes* s, Pattern* A, size i, const lanes* V) noexcept nogil:
    cdef size p
    if A.starts[i + 1] - A.starts[i] > LONG:
        _long_row(s, A.values, A.columns, A.starts[i], A.starts[i + 1], V)
        return
    clear(s)
    ahead(A.values, A.columns, A.starts[i], A.starts[i + 1])
    for p in range(A.starts[i], A.starts[i + 1]):
        add(s, A.values[p], &V[A.columns[p]])


cdef void _refine(const index* starts, const index* columns, Job job, lanes* kind) noexcept nogil:
    """The matrix is the factor. `totals` gets ‖R‖², ‖E‖², GᵀY and ‖G‖², eight numbers apart."""
    cdef System K = (<System*>job.target)[0]
    cdef size i, p, l, n = K.n
    cdef lanes* G = <lanes*>K.state
    cdef lanes* R = G + n
    cdef lanes* Y = R + n
    cdef lanes* N = Y + n
    cdef lanes* E = N + n
    cdef lanes* L = E + K.C.rows
    cdef lanes* W = <lanes*>K.work
    cdef lanes* Z = W + K.order
    cdef lanes s, nu, of_R, of_E, energy, of_G
    cdef double ignored[8]
    cdef Job inner = job
    clear(&energy)
    of_R = of_E = of_G = energy

    if K.order > n:
        memset(W, 0, K.order * sizeof(lanes))
    for i in range(n):
        assign(&W[K.place[i]], &R[i])
    for i in range(K.C.rows if K.misfit else 0):
        if K.nodes[i] >= 0:
            assign(&W[K.nodes[i]], &E[i])
        else:
            for p in range(K.C.starts[i], K.C.starts[i + 1]):
                add(&W[K.place[K.C.columns[p]]], K.penalties[i] * K.C.values[p], &E[i])
    _triangular(starts, columns, job, W)
    for i in range(n):
        assign(&Z[i], &W[K.place[i]])

    for i in range(K.C.rows):
        dot(&s, &K.C, i, Z)
        add(&E[i], -1.0, &s)
        add_products(&of_E, 1.0, &E[i], &E[i])
        if K.nodes[i] >= 0:
            assign(&nu, &W[K.nodes[i]])
        else:
            times(&nu, -K.penalties[i], &E[i])
        add(&L[i], 1.0, &nu)
        for p in range(K.C.starts[i], K.C.starts[i + 1]):
            add(&R[K.C.columns[p]], -K.C.values[p], &nu)

    if not K.gram:
        memset(W, 0, n * sizeof(lanes))
        inner.rows, inner.values, inner.totals = K.product.rows, K.product.values, ignored
        inner.first, inner.second = K.weights, NULL
        _normal(K.product.starts, K.product.columns, inner, <const lanes*>Z, W, False)
    for i in range(n):
        if K.gram:
            dot(&s, &K.product, i, Z)
        else:
            assign(&s, &W[i])
        add(&N[i], 1.0, &s)
        add(&s, -K.shift[i] if K.shift else 0.0, &Z[i])
        add(&R[i], -1.0, &s)
        add(&Y[i], 1.0, &Z[i])
        add_products(&of_R, K.units[i], &R[i], &R[i])
        add_products(&of_G, K.units[i], &G[i], &G[i])
        add_products(&energy, 1.0, &G[i], &Y[i])
    for l in range(<size>(sizeof(lanes) // 8)):
        job.totals[l], job.totals[8 + l] = of_R.v[l], of_E.v[l]
        job.totals[16 + l], job.totals[24 + l] = energy.v[l], of_G.v[l]


cdef enum:
    MOST_STEPS = 64  # each gains a digit or more, so this is never reached

cdef struct Rule:  # as in _saddle/direct.py
    double tolerance, inverse_norm, of_E, rounding, gain


@cython.final
cdef class Refiner:
    """The matrices of a system, checked once."""

    cdef System system
    cdef Csr factor
    cdef const int32_t[::1] begins
    cdef tuple arguments, owners
    cdef object row_norms

    def __init__(self, factor, const int32_t[::1] place, const int32_t[::1] nodes, C, row_norms, penalties, product, bint gram, weights, units):
        cdef size n = C.shape[1], p = C.shape[0]
        cdef Csr constraints = Csr(C), other = Csr(product)
        cdef Vector a = Vector(penalties, p), w = Vector(weights, other.rows), u = Vector(units, n)
        self.factor, self.begins = Csr(factor, True), factor.begins
        self.owners = constraints, other, place, nodes, a, w, u
        self.arguments = factor, place.base, nodes.base, C, row_norms, penalties, product, gram, weights, units
        self.row_norms = row_norms
        require(not self.factor.wide and other.n == n <= place.shape[0] == self.factor.rows and nodes.shape[0] == p)
        require(not gram or other.rows == n)
        self.system = System(
            n, self.factor.rows, _pattern(constraints), _pattern(other), gram, &place[0], &nodes[0],
            a.at, w.at, NULL, u.at, NULL, NULL, False,
        )

    def __reduce__(self):
        return Refiner, self.arguments

    cdef void step(self, System* system, size width, double* totals) noexcept nogil:
        cdef Job job
        job.loop, job.keep, job.factor, job.totals, job.target = REFINE, 1, 1, totals, system
        job.source, job.values, job.rows, job.used = &self.begins[0], self.factor.values, system.order, width
        fastest(self.factor.starts, self.factor.columns, &job)

    def solve(self, shift, const double[:, :] G, const double[:, :] E, const double[:] unit, const double[:] floor, rule, results):
        """A whole refinement, eight columns at a time. `_by_steps`, in _saddle/direct.py, is the twin.

        It fills the `results` Y, JᵀJY and Λ, each unless it is None. It returns the relative
        residuals before each step, or None if the factor is poor.
        """
        cdef System K = self.system
        cdef size n = K.n, p = K.C.rows, k = G.shape[1], width = lanes_for(min(k, 8)), first, used, i, l
        cdef Vector shifts = Vector(shift, n), lengths = Vector(self.row_norms, p)
        cdef double[:, :] Y = results[0], N = results[1], L = results[2]
        cdef double[::1] state = aligned((4 * n + 2 * p) * width), work = aligned((K.order + n) * width)
        cdef double[::1] history = np.zeros(MOST_STEPS)
        cdef Rule limits = Rule(rule.tolerance, rule.inverse_norm, rule.of_E, rule.rounding, rule.gain)
        cdef double scale[8]
        cdef double floors[8]
        cdef size taken = 1, most = 0
        require(G.shape[0] == Y.shape[0] == n and Y.shape[1] == unit.shape[0] == floor.shape[0] == k)
        require(N is None or (N.shape[0] == n and N.shape[1] == k))
        require((E is None or (E.shape[0] == p and E.shape[1] == k)) and (L is None or (L.shape[0] == p and L.shape[1] == k)))
        K.shift, K.state, K.work = shifts.at, &state[0], &work[0]
        with nogil:
            first = 0
            while taken and first < k:
                used = min(k - first, width)
                memset(K.state, 0, 8 * (4 * n + 2 * p) * width)
                for l in range(used):
                    scale[l], floors[l] = 1 / unit[first + l], floor[first + l] / unit[first + l]
                for i in range(n):
                    for l in range(used if K.units[i] else 0):
                        K.state[i * width + l] = K.state[(n + i) * width + l] = G[i, first + l] * scale[l]
                for i in range(0 if E is None else p):
                    for l in range(used):
                        K.state[(4 * n + i) * width + l] = E[i, first + l] * scale[l] / lengths.at[i]
                K.misfit = E is not None
                taken = self._converge(&K, width, used, limits, floors, &history[0])
                for l in range(used):
                    scale[l] = unit[first + l]
                for i in range(n):
                    for l in range(used):
                        Y[i, first + l] = K.state[(2 * n + i) * width + l] * scale[l] if K.units[i] else 0.0
                for i in range(0 if N is None else n):
                    for l in range(used):
                        N[i, first + l] = K.state[(3 * n + i) * width + l] * scale[l]
                for i in range(0 if L is None else p):
                    for l in range(used):
                        L[i, first + l] = K.state[(4 * n + p + i) * width + l] * scale[l] / lengths.at[i]
                first, most = first + used, max(most, taken)
        return history.base[:most].tolist() if taken else None

    cdef size _converge(self, System* K, size width, size used, Rule rule, double* floors, double* history) noexcept nogil:
        """The steps taken, or 0 if one gained too little."""
        cdef double totals[32]
        cdef double energy[8]
        cdef double bound[8]
        cdef double first[8]
        cdef double before[8]
        cdef double of_E, error
        cdef size taken, i, l
        cdef bint misfit = K.misfit, done
        history[0] = 1
        for taken in range(1, MOST_STEPS):
            self.step(K, width, totals)
            K.misfit = done = True
            for l in range(used):
                if not misfit:
                    energy[l] = fabs(totals[16 + l])
                elif taken == 1:
                    energy[l] = 0
                    for i in range(K.n):
                        energy[l] += K.state[(2 * K.n + i) * width + l] * K.state[(3 * K.n + i) * width + l]
                    energy[l] = fabs(energy[l])
                if taken == 1:
                    first[l], before[l] = max(energy[l], DBL_MIN), INFINITY
                    bound[l] = max(rule.inverse_norm, 0.0 if misfit else first[l] / max(totals[24 + l], DBL_MIN))
                of_E = totals[8 + l] if totals[8 + l] > rule.rounding**2 * max(bound[l], 1.0) * energy[l] else 0.0
                error = sqrt(bound[l] * totals[l]) + rule.of_E * sqrt(of_E)
                if not error <= max(rule.tolerance * sqrt(energy[l]), floors[l]):
                    if not error * rule.gain <= before[l]:
                        return 0
                    done = False
                before[l], history[taken] = error, max(history[taken], error / sqrt(first[l]))
            if done:
                return taken
        return 0


cdef class Steps:
    """The state of a refinement, for a block of right-hand sides."""

    cdef Refiner refiner
    cdef size k, width, length
    cdef double[::1] state, work
    cdef Vector shift
    cdef bint misfit

    def __init__(self, Refiner refiner, shift, G):
        cdef size n = refiner.system.n, p = refiner.system.C.rows
        self.refiner, self.k, self.misfit = refiner, G.shape[1], False
        require(self.k > 0)
        self.shift = Vector(shift, n)
        self.width, self.length = lanes_for(min(self.k, 8)), 4 * n + 2 * p
        self.state = aligned(self.length * self.width * ((self.k + self.width - 1) // self.width))
        self.work = aligned((refiner.system.order + n) * self.width)
        memset(&self.state[0], 0, 8 * self.state.shape[0])
        self._copy(G, 0, n, True)
        self._copy(G, n, n, True)

    cdef int _copy(self, const double[:, :] block, size offset, size rows, bint inward) except -1:
        cdef size i, j, width = self.width, down = stride(block, 0)
        cdef double* own
        require(block.shape[0] == rows and block.shape[1] == self.k)
        with nogil:
            for i in range(0, rows, 256):
                for j in range(self.k):
                    own = &self.state[(j // width * self.length + offset + i) * width + j % width]
                    if inward:
                        copy(own, width, &block[i, j], down, rows - i)
                    else:
                        copy(<double*>&block[i, j], down, own, width, rows - i)
        return 0

    def step(self):
        cdef System system = self.refiner.system
        cdef double[:, ::1] sums = np.empty((4, self.k))
        cdef double totals[32]
        cdef size first = 0, i, l
        system.work, system.misfit, self.misfit = &self.work[0], self.misfit, True
        system.shift = self.shift.at
        with nogil:
            while first < self.k:
                system.state = &self.state[first * self.length]
                self.refiner.step(&system, self.width, totals)
                for l in range(min(self.width, self.k - first)):
                    for i in range(4):
                        sums[i, first + l] = fabs(totals[8 * i + l])
                first += self.width
        return sums.base

    def solution(self):
        cdef size i, j, n = self.refiner.system.n
        cdef double[::1, :] block = np.empty((n, self.k), order="F")
        self._copy(block, 2 * n, n, False)
        for i in range(n):
            for j in range(0 if self.refiner.system.units[i] else self.k):
                block[i, j] = 0
        return block.base

    cdef object _view(self, size part):
        cdef size n = self.refiner.system.n
        require(self.width == 1)
        return np.asarray(self.state[part * n : (part + 1) * n])[:, None]

    @property
    def G(self):
        return self._view(0)

    @property
    def R(self):
        return self._view(1)

    @property
    def Y(self):
        return self._view(2)

    def reshift(self, shift, const double[:, :] change, const double[:, :] X):
        cdef size i, n = self.refiner.system.n
        require(self.width == 1 and change.shape[0] == X.shape[0] == n)
        self.shift = Vector(shift[:, 0], n)
        with nogil:
            for i in range(n):
                if self.refiner.system.units[i]:
                    self.state[i] -= change[i, 0] * X[i, 0]
                    self.state[n + i] -= change[i, 0] * (X[i, 0] - self.state[2 * n + i])
