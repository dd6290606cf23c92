# Small dense problems, one after another. The general solver is the twin of this kernel.
#
# 1. Eliminate the constraints, and solve least squares by Gram-Schmidt.
# 2. With separable error sizes, go on to the least singular value. Then descend by Newton's method.
# 3. Unless that minimum is proved to be the lowest, search for others.
# 4. Estimate the error, refine x if that is above the limit, and find the variances.
#
# It refuses nothing. A problem that is not valid, or not far from every edge, is left unanswered.

cdef double RANGE = 1e100  # variances and squared column norms lie within (1/this, this), or are 0
cdef double SEPARABLE = 1e-14  # variances at a relative distance ≤ this differ only by rounding
cdef double LEAST_PIVOT = 1e-3  # of the rows of C, each of norm 1. Below it, their rank needs care
cdef double FIXED = 1e-8  # a share of an unknown below this may be the rounding of 0
cdef double MOST_CONDITION = 1e7  # of J, which then leaves the Hessian on W nine digits
cdef double MOST_SHIFT = 1e6  # S over the Hessian, about σ/(σ̄ − σ). Beyond it, the gap needs care
cdef double MOST_GROWTH = 1e5  # of x over the first fit. Beyond it, the minimum may lie at infinity
cdef double GLOBAL_FACTOR = 2 + 5**0.5  # as in `is_global`, of _objectives/varying/global_search.py

cdef enum:
    UNANSWERED, LOCAL, GLOBAL
    SECULAR_STEPS = 80  # enough to bisect down to a gap of 1/MOST_SHIFT

cdef struct View:  # three axes, each of which is repeated if its length is 1
    const char* at
    size strides[3]


cdef View view(const double[:, :, :] array, size m, size q, size n) except *:
    cdef View found
    cdef size axis, length
    for axis, length in enumerate((m, q, n)):
        require(array.shape[axis] in (1, length))
        found.strides[axis] = array.strides[axis] if array.shape[axis] > 1 else 0
    found.at = <const char*>&array[0, 0, 0]
    return found


cdef inline double entry(View* v, size k, size i, size j) noexcept nogil:
    return (<const double*>(v.at + k * v.strides[0] + i * v.strides[1] + j * v.strides[2]))[0]


cdef inline bint in_range(double square) noexcept nogil:
    return 1 / RANGE < square < RANGE


@cython.final
cdef class SmallSolver:
    """The room for one thread's problems, which all have one shape."""

    cdef View A, b, std_A, std_b, weights, C, d
    cdef size q, m
    cdef Small s
    cdef Search t
    cdef double[::1] room
    cdef size[::1] basic
    cdef const double[:, ::1] drawn
    cdef double* first  # the weights of least squares
    cdef double* Q
    cdef double* scale
    cdef double* start  # W and z at least squares
    cdef double* known  # the same at the first minimum
    cdef double growth  # of the entries, as C was eliminated
    cdef bint separable

    def __init__(self, problems, drawn):
        """`problems` holds A, b, std_A, std_b, weights, C and d, each with three axes."""
        cdef size count = len(problems[0]), q = problems[0].shape[1], n = problems[0].shape[2] + 1, p = problems[5].shape[1]
        self.A, self.std_A = view(problems[0], count, q, n - 1), view(problems[2], count, q, n - 1)
        self.b, self.std_b = view(problems[1], count, q, 1), view(problems[3], count, q, 1)
        self.weights = view(problems[4], count, q, 1)
        self.C, self.d = view(problems[5], count, p, n - 1), view(problems[6], count, p, 1)
        self.q, self.m, self.s.n, self.s.p, self.drawn = q, n - 1 - p, n, p, drawn
        self.t.drawn, self.t.draws, self.t.stride = &self.drawn[0, 0], self.drawn.shape[0], self.drawn.shape[1]
        self.room = np.empty((3 * n + 1) * q + (p + 7 * n + 16) * n + self.t.draws + 4 * SLOPES)
        self.basic = np.empty(p + 1, np.intp)
        cdef double* at = &self.room[0]
        self.s.basic = &self.basic[0]
        self.s.M, self.s.V, self.Q, self.first, at = at, at + q * n, at + 2 * q * n, at + 3 * q * n, at + (3 * n + 1) * q
        self.s.W, self.s.G, self.s.H, self.start, at = at, at + n * n, at + 2 * n * n, at + 3 * n * n, at + 4 * n * n
        self.known, self.t.basis, self.t.axes, at = at, at + n * n, at + 2 * n * n, at + (3 * n + 1) * n
        self.s.g, self.s.S, self.s.squares, self.s.z, self.s.y, at = at, at + n, at + 2 * n, at + 3 * n, at + 4 * n, at + 5 * n
        self.s.row, self.s.image, self.s.trial, self.s.step, at = at, at + n, at + 2 * n, at + 3 * n, at + 4 * n
        self.scale, self.t.typical, self.t.best, self.s.K, self.t.values = at, at + n, at + 2 * n, at + 3 * n, at + (3 + p) * n

    def solve(self, size first, size last, double limit, double[:, ::1] x, double[:, :, ::1] variances, double[:, ::1] figures):
        """Fill these rows of the results, for the problems that reach a relative error of `limit`."""
        cdef size k, n = self.s.n - 1
        cdef int status
        require(0 <= first <= last <= min(x.shape[0], variances.shape[0], figures.shape[0]))
        require(x.shape[1] == variances.shape[2] == n and variances.shape[1] == 2 and figures.shape[1] == 8)
        with nogil:
            for k in range(first, last):
                self.s.steps = self.s.passes = 0
                status = self._minimize() if self.m > 0 and self._load(k) and self._eliminate(k) else UNANSWERED
                if status and self._conclude(k, limit, &variances[k, 0, 0], &figures[k, 0]):
                    scaled_copy(&x[k, 0], 1.0, self.s.z, n)
                    figures[k, 0] = status

    cdef bint _load(self, size k) noexcept nogil:
        """The rows that count, the first weights and the norms of the columns."""
        cdef Small* s = &self.s
        cdef size i, j, n = s.n
        cdef double weight, std, total, unit = 0, check = 0
        cdef bint noisy_b = True
        cdef double* M
        cdef double* V
        s.q, self.separable = 0, True
        for i in range(self.q):
            M, V, weight, total = s.M + s.q * n, s.V + s.q * n, entry(&self.weights, k, i, 0), 0
            if not (weight == 0 or weight > 0 and in_range(weight * weight)):
                return False
            for j in range(n):
                M[j] = entry(&self.A, k, i, j) if j < n - 1 else entry(&self.b, k, i, 0)
                std = entry(&self.std_A, k, i, j) if j < n - 1 else entry(&self.std_b, k, i, 0)
                V[j] = (std / weight) ** 2 if weight != 1 and weight else std * std
                if not (std == 0 or std > 0 and in_range(V[j])):
                    return False
                total, check = total + V[j], check + 0 * M[j]  # which is NaN unless all are finite
            if not weight:
                continue
            if not total:
                return False
            unit = unit if s.q else total
            for j in range(n):
                self.separable &= fabs(V[j] * unit - s.V[j] * total) <= SEPARABLE * V[j] * unit
            self.first[s.q], noisy_b, s.q = total, noisy_b and V[n - 1] > 0, s.q + 1
        if check != 0 or s.q < self.m:
            return False
        memset(self.scale, 0, 8 * n)
        for i in range(s.q):
            self.first[i] = 1 / (s.V[i * n + n - 1] if noisy_b and not self.separable else self.first[i])
            for j in range(n):
                self.scale[j] += self.first[i] * s.M[i * n + j] ** 2
        for j in range(n):
            if not in_range(self.scale[j]):
                return False
            self.scale[j] = sqrt(self.scale[j])
        return True

    cdef bint _eliminate(self, size k) noexcept nogil:
        """Gauss-Jordan on [C d], which gives W and a z. Short rows go first, and so hold exactly."""
        cdef Small* s = &self.s
        cdef size i, j, a, row, pivot, count, fewest, n = s.n
        cdef double* K = s.K
        cdef double length, largest
        for i in range(s.p):
            length = 0
            for j in range(n - 1):
                K[i * n + j] = entry(&self.C, k, i, j)
                length += (K[i * n + j] / self.scale[j]) ** 2
            K[i * n + n - 1], s.basic[i] = entry(&self.d, k, i, 0), -1
            if not (in_range(length) and K[i * n + n - 1] ** 2 < RANGE):
                return False
            s.row[i] = sqrt(length)
        self.growth = 1
        for a in range(s.p):
            row, fewest = -1, n
            for i in range(s.p):
                count = 0
                for j in range(n - 1):
                    count += K[i * n + j] != 0
                if s.basic[i] < 0 and count < fewest:
                    row, fewest = i, count
            pivot, largest = 0, 0
            for j in range(n - 1):
                if fabs(K[row * n + j]) / self.scale[j] > largest:
                    pivot, largest = j, fabs(K[row * n + j]) / self.scale[j]
            if not largest > LEAST_PIVOT * s.row[row]:
                return False
            self.growth, s.basic[row], length = max(self.growth, s.row[row] / largest), pivot, K[row * n + pivot]
            for j in range(n):
                K[row * n + j] /= length
            for i in range(s.p):
                if i != row:
                    axpy(K + i * n, -K[i * n + pivot], K + row * n, n)
        for i in range(s.p):
            largest, count = 0, 0
            for j in range(n - 1):
                count += entry(&self.C, k, i, j) != 0
                if j != s.basic[i]:
                    largest = max(largest, fabs(K[i * n + j]) * self.scale[s.basic[i]] / self.scale[j])
            if (count > 1 and largest < FIXED) or largest * LEAST_PIVOT > 1:
                return False
            self.growth = max(self.growth, largest)

        s.m = 0
        for j in range(n):  # a direction for each free unknown, and last of all z
            for i in range(s.p):
                if s.basic[i] == j:
                    break
            else:
                memset(s.z, 0, 8 * n)
                s.z[j] = -1
                restore(s)
                scaled_copy(self.start + s.m * n, 1.0, s.z, n)
                s.m += 1
        s.m -= 1
        return True

    cdef double _least_squares(self) noexcept nogil:
        """Make the images of W orthonormal, and that of z orthogonal to them. Returns ‖r‖², or NaN."""
        cdef Small* s = &self.s
        cdef size i, a, b, n = s.n, q = s.q
        cdef double* B = self.start
        cdef double along
        s.passes += 1
        for a in range(s.m + 1):
            for i in range(q):
                self.Q[a * q + i] = inner(s.M + i * n, B + a * n, n)
            for b in range(a):
                along = weighted_inner(self.Q + a * q, self.first, self.Q + b * q, q)
                axpy(self.Q + a * q, -along, self.Q + b * q, q)
                axpy(B + a * n, -along, B + b * n, n)
            along = weighted_inner(self.Q + a * q, self.first, self.Q + a * q, q)
            if a == s.m:
                return along
            scaled_copy(self.Q + a * q, 1 / sqrt(along), self.Q + a * q, q)
            scaled_copy(B + a * n, 1 / sqrt(along), B + a * n, n)

    cdef bint _least_singular_value(self, double squares) noexcept nogil:
        """Move z there, by Newton's method on σ² and by bisection while that lies above σ̄².

        On W the quotient is (squares + ‖y‖²)/ρ², and is least where (I − σ²WDWᵀ)y = σ²WDz.
        """
        cdef Small* s = &self.s
        cdef size a, _, n = s.n, m = s.m
        cdef double* D = s.squares
        scaled_copy(D, self.first[0], s.V, n)
        cdef double low = 0, high = squares / weighted_inner(s.z, D, s.z, n), shift = high, value
        memset(s.G, 0, 8 * m * m)
        for a in range(m):
            s.G[a * m + a] = 1
        for _ in range(SECULAR_STEPS):
            scaled_copy(s.S, shift, D, n)
            if not factor_hessian(s, s.S):
                high, shift = shift, (low + shift) / 2
                continue
            for a in range(m):
                s.y[a] = weighted_inner(s.W + a * n, s.S, s.z, n)
            solve_lower(s.H, m, s.y, 1)
            solve_upper(s.H, m, s.y)
            value = squares + set_step(s)
            axpy(s.step, 1.0, s.z, n)
            value /= weighted_inner(s.step, D, s.step, n)
            if fabs(value - shift) <= 16 * EPSILON * shift:
                scaled_copy(s.z, 1.0, s.step, n)
                return True
            low = shift if value > shift else low
            shift = high = min(high, value)
        return False

    cdef void _take(self, const double* kept) noexcept nogil:
        self.s.m = self.m
        scaled_copy(self.s.W, 1.0, kept, self.m * self.s.n)
        scaled_copy(self.s.z, 1.0, kept + self.m * self.s.n, self.s.n)

    cdef int _minimize(self) noexcept nogil:
        cdef Small* s = &self.s
        cdef size j, n = s.n, m = self.m
        cdef double squares = self._least_squares()
        self._take(self.start)
        for j in range(n):
            s.squares[j] = self.scale[j] ** 2
        if not (squares >= 0 and trace_on_W(s, s.squares) < MOST_CONDITION**2):
            return UNANSWERED
        if self.separable:  # only the least singular value has a definite Hessian
            return GLOBAL if self._least_singular_value(squares) and descend(s, DESCENT_STEPS, 0) else UNANSWERED
        cdef bint found = descend(s, DESCENT_STEPS, 0)
        if found and self._is_global():
            return GLOBAL
        if n > self.t.stride:
            return UNANSWERED

        self.t.count, self.t.lowest = m + 1, s.f if found else INFINITY
        cdef double known = self.t.lowest
        cdef size steps = s.steps
        scaled_copy(self.known, 1.0, s.W, m * n)
        scaled_copy(self.known + m * n, 1.0, s.z, n)
        scaled_copy(self.t.basis, 1.0, self.start, m * n)
        scaled_copy(self.t.basis + m * n, 1 / sqrt(squares), self.start + m * n, n)
        search(s, &self.t)
        s.steps = steps
        self._take(self.start if self.t.lowest < known else self.known)
        if self.t.lowest < known:
            scaled_copy(s.z, -1 / self.t.best[n - 1], self.t.best, n)
            s.z[n - 1] = -1
        return LOCAL if self.t.lowest < INFINITY and descend(s, DESCENT_STEPS, 0) else UNANSWERED

    cdef bint _is_global(self) noexcept nogil:
        """Whether JᵀJ exceeds (GLOBAL_FACTOR · σ)²D, where D bounds the growth of the weights."""
        cdef Small* s = &self.s
        cdef size i, j, n = s.n
        cdef double inverse
        memset(s.row, 0, 8 * n)
        for i in range(s.q):
            inverse = 1 / weighted_inner(s.z, s.V + i * n, s.z, n)
            for j in range(n):
                s.row[j] = max(s.row[j], s.V[i * n + j] * inverse)
        for j in range(n):  # on W, JᵀJ is the identity plus S
            s.row[j] = GLOBAL_FACTOR**2 * s.f * s.row[j] - s.S[j]
        memset(s.G, 0, 8 * s.m * s.m)
        for j in range(s.m):
            s.G[j * s.m + j] = 1
        return factor_hessian(s, s.row)

    cdef bint _conclude(self, size k, double limit, double* variances, double* figures) noexcept nogil:
        """The error is as `accept` finds it: the last step, plus what rounding can hide from that."""
        cdef Small* s = &self.s
        cdef size i, j, a, n = s.n, m = s.m
        cdef double condition = sqrt(trace_on_W(s, s.squares)), shift = trace_on_W(s, s.S), sigma = sqrt(s.f)
        cdef double terms = size_of_terms(s), length = sqrt(inner(s.z, s.z, n - 1))
        cdef double of_residual = sqrt(inner(s.W, s.W, m * n) * (1 + shift))  # ‖𝒦Jᵀ‖
        cdef double of_gradient = sqrt(inner(s.W, s.W, m * n)) * condition
        cdef double moved = 0, first = 0, gradient = 0, spread = 0, misfit = 0, off, norm
        for j in range(n):
            moved, first = moved + (self.scale[j] * s.z[j]) ** 2, first + (self.scale[j] * self.start[m * n + j]) ** 2
        if not (condition < MOST_CONDITION and shift < MOST_SHIFT and length > 0 and moved < MOST_GROWTH**2 * first):
            return False
        for j in range(n):
            s.row[j] = FIXED**2 * moved / self.scale[j] ** 2
        for i in range(s.q):  # with an exact b, a variance may be no more than the rounding of x
            if not s.V[i * n + n - 1] and weighted_inner(s.z, s.V + i * n, s.z, n) < inner(s.V + i * n, s.row, n):
                return False

        # Refinement removes neither the rounding of the weights nor that of C's elimination.
        cdef double lasting = EPSILON * (length + 2 * of_residual * sigma)
        for i in range(s.p):
            for j in range(n):
                s.row[j] = fabs(s.K[i * n + j] * s.z[j])
            j = s.basic[i]
            gradient, spread = gradient + s.g[j] ** 2 / s.squares[j], 0
            for a in range(n):
                spread += s.row[a]
            lasting += EPSILON * self.growth * spread * (1 + of_residual * sqrt(s.squares[j]))
        lasting += EPSILON * self.growth * of_gradient * sqrt(gradient)
        cdef double error = lasting + sqrt(inner(s.step, s.step, n)) + EPSILON * (of_residual * terms + of_gradient * sigma)
        if lasting < limit * length < error:
            error = lasting + refine_small(s)
        if not error <= limit * length:
            return False
        sigma, gradient = sqrt(s.f), 0
        for j in range(n - 1):  # less the part that the multipliers explain
            off = s.g[j]
            for i in range(s.p):
                off -= s.K[i * n + j] * s.g[s.basic[i]]
            gradient += off * off / s.squares[j]
        for i in range(s.p):
            off, norm = -entry(&self.d, k, i, 0), 0
            for j in range(n - 1):
                off, norm = off + entry(&self.C, k, i, j) * s.z[j], norm + entry(&self.C, k, i, j) ** 2 / s.squares[j]
            misfit = max(misfit, fabs(off) / sqrt(norm * weighted_inner(s.z, s.squares, s.z, n - 1)))
        cdef size passes = s.passes

        # With Gauss-Newton's G = LLᵀ, the sandwich is WᵀGW, and the classical covariance WᵀG⁻¹W.
        if not (linearize(s, 1.0) and factor_hessian(s, NULL)):
            return False
        figures[1], figures[2], figures[3], figures[4] = sigma, error / length, misfit, sqrt(gradient) / terms
        figures[5], figures[6], figures[7] = s.steps, 2 * passes, s.q - m
        memset(variances, 0, 16 * (n - 1))
        for a in range(m):
            scaled_copy(s.row, 1 / s.H[a * m + a], s.W + a * n, n)
            for i in range(a + 1, m):
                axpy(s.row, s.H[i * m + a], s.W + i * n, n)
            for j in range(n - 1):
                variances[j] += s.row[j] ** 2
        solve_lower(s.H, m, s.W, n)
        for a in range(m):
            for j in range(n - 1):
                variances[n - 1 + j] += s.W[a * n + j] ** 2
        return True
