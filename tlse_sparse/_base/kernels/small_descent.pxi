# One small problem: minimise f = Σ rᵢ²/wᵢ, with r = Mz and w = V(z∘z), for M = [A b] and z = [x; −1].
#
# z moves along the rows of a basis W of null([C d]). After each Cholesky factorization of the
# Hessian, W is changed so that the Hessian becomes the identity. Then WᵀW is 𝒦, and the next Hessian
# is formed from well-conditioned columns, as in a second pass of Cholesky QR.

cdef enum:
    DESCENT_STEPS = 60  # Gauss-Newton's convergence is linear. The general solver may go on longer
    BACKTRACKS = 25  # by a factor of 0.4 each, down to 3e-10

cdef double EPSILON = 2.0**-52
cdef double ARMIJO = 1e-4  # a step must gain this share of the decrease that is predicted
cdef double STAGNANT = 1e3  # a step that has stopped shrinking is rounding, if ≤ this · its estimate

cdef struct Small:
    size q, n, m, p  # the rows that count; the length of z; the rows of W; the constraints
    double* M
    double* V
    double* K  # [C d] after elimination: row i has a 1 in column basic[i], and the others have 0
    size* basic
    double* W
    double* z
    # At z:
    double f
    double* g  # half the gradient
    double* S  # half the Hessian is JᵀJ − diag(S)
    double* squares  # of the weighted columns of M
    double* G  # JᵀJ on W, in its lower triangle
    double* y  # g on W
    # Room:
    double* H
    double* row
    double* image
    double* trial
    double* step
    size steps, passes


cdef double objective(Small* s, const double* z) noexcept nogil:
    cdef size i
    cdef double r, w, f = 0
    for i in range(s.q):
        r, w = inner(s.M + i * s.n, z, s.n), weighted_inner(z, s.V + i * s.n, z, s.n)
        if not w > 0:
            return INFINITY
        f += r * r / w
    return f


cdef bint linearize(Small* s, double factor) noexcept nogil:
    """With J = (A + factor · E)/√w: 2 gives Newton's Hessian, and 1 Gauss-Newton's. False if f is infinite."""
    cdef size i, j, a, b, n = s.n, m = s.m
    cdef const double* M
    cdef const double* V
    cdef double r, w, u, f = 0
    memset(s.g, 0, 3 * n * 8)  # with S and the squares
    memset(s.G, 0, m * m * 8)
    s.passes += 1
    for i in range(s.q):
        M, V, r, w = s.M + i * n, s.V + i * n, 0, 0
        for j in range(n):
            r, w = r + M[j] * s.z[j], w + V[j] * s.z[j] * s.z[j]
        if not w > 0:
            s.f = INFINITY
            return False
        w = 1 / w
        u = r * w
        f += r * u
        for j in range(n):
            s.g[j] += M[j] * u
            s.S[j] += V[j] * u * u
            s.squares[j] += M[j] * M[j] * w
            s.row[j] = M[j] - factor * u * V[j] * s.z[j]
        for a in range(m):
            r = s.image[a] = inner(s.row, s.W + a * n, n)
            for b in range(a + 1):
                s.G[a * m + b] += r * w * s.image[b]
    for j in range(n):
        s.g[j] -= s.S[j] * s.z[j]
    for a in range(m):
        s.y[a] = inner(s.g, s.W + a * n, n)
    s.f = f
    return f < INFINITY


cdef bint factor_hessian(Small* s, const double* shift) noexcept nogil:
    """That of G − diag(shift) on W, into H."""
    cdef size a, b, n = s.n, m = s.m
    for a in range(m):
        for b in range(a + 1):
            s.H[a * m + b] = s.G[a * m + b] - (weighted_inner(s.W + a * n, shift, s.W + b * n, n) if shift else 0.0)
    return cholesky(s.H, m)


cdef double set_step(Small* s) noexcept nogil:
    """Wᵀy, once the Hessian on W is the identity. Returns its squared H-norm."""
    cdef size a
    memset(s.step, 0, 8 * s.n)
    for a in range(s.m):
        axpy(s.step, s.y[a], s.W + a * s.n, s.n)
    return inner(s.y, s.y, s.m)


cdef double trace_on_W(Small* s, const double* diagonal) noexcept nogil:
    cdef size a
    cdef double total = 0
    for a in range(s.m):
        total += weighted_inner(s.W + a * s.n, diagonal, s.W + a * s.n, s.n)
    return total


cdef inline double size_of_terms(Small* s) noexcept nogil:
    """Of the weighted residual, whose rounding is ε times this."""
    return sqrt(weighted_inner(s.z, s.squares, s.z, s.n))


cdef void restore(Small* s) noexcept nogil:
    """Put z back on null([C d]), by its basic unknowns."""
    cdef size i
    for i in range(s.p):
        s.z[s.basic[i]] = 0
        s.z[s.basic[i]] = 0.0 - inner(s.K + i * s.n, s.z, s.n)


cdef bint descend(Small* s, size most, double tolerance) noexcept nogil:
    """Damped Newton steps, or Gauss-Newton's where the Hessian is indefinite.

    True if they end at a minimum: where the decrease is rounding, or below `tolerance` times f.
    """
    cdef size count, _
    cdef double decrease, noise, length, limit, previous = INFINITY
    cdef bint newton
    for count in range(most):
        restore(s)
        if not linearize(s, 2.0):
            return False
        s.steps += 1
        newton = factor_hessian(s, s.S)
        if not (newton or (linearize(s, 1.0) and factor_hessian(s, NULL))):
            return False
        solve_lower(s.H, s.m, s.W, s.n)
        solve_lower(s.H, s.m, s.y, 1)
        decrease = set_step(s)
        noise = EPSILON * (size_of_terms(s) + sqrt(trace_on_W(s, s.squares) * s.f))
        if decrease <= max(noise * noise, tolerance * s.f) or previous <= 4 * decrease <= (STAGNANT * noise) ** 2:
            return newton
        noise, length, previous = 24 * EPSILON * size_of_terms(s), 1, decrease
        limit = s.f + noise * (2 * sqrt(s.f) + noise)
        for _ in range(BACKTRACKS):
            scaled_copy(s.trial, 1.0, s.z, s.n)
            axpy(s.trial, -length, s.step, s.n)
            if objective(s, s.trial) <= limit - ARMIJO * length * decrease:
                break
            length *= 0.4
        else:
            return False
        scaled_copy(s.z, 1.0, s.trial, s.n)
    return False


cdef double refine_small(Small* s) noexcept nogil:
    """Newton steps with r and Mᵀu in doubled precision. Returns the length of the last."""
    cdef size i, j, a, count, n = s.n
    cdef double r, low, u, length = INFINITY, before
    for count in range(8):  # each gains eight digits or more
        memset(s.g, 0, 2 * n * 8)  # with S
        memset(s.row, 0, n * 8)
        s.f, s.steps, s.passes = 0, s.steps + 1, s.passes + 1
        for i in range(s.q):
            r = low = 0
            for j in range(n):
                add_exactly(&r, &low, s.M[i * n + j], s.z[j])
            u = (r + low) / weighted_inner(s.z, s.V + i * n, s.z, n)
            s.f += (r + low) * u
            for j in range(n):
                add_exactly(&s.g[j], &s.row[j], s.M[i * n + j], u)
                s.S[j] += s.V[i * n + j] * u * u
        for j in range(n):
            s.g[j] = (s.g[j] - s.S[j] * s.z[j]) + s.row[j]
        for a in range(s.m):
            s.y[a] = inner(s.g, s.W + a * n, n)
        set_step(s)
        before, length = length, sqrt(inner(s.step, s.step, n))
        if length <= EPSILON * sqrt(inner(s.z, s.z, n - 1)) or length > before / 2:
            break
        axpy(s.z, -1.0, s.step, n)
        restore(s)
    return length
