# The values of B-splines, by the recurrence of de Boor and Cox.

cdef size _piece(const double[::1] breaks, double t, size guess) noexcept nogil:
    """A break belongs to the piece that it starts. Sorted points mostly stay in the last piece."""
    cdef size low = 0, count = breaks.shape[0] - 1, half
    if breaks[guess] <= t < breaks[guess + 1]:
        return guess
    while count > 1:
        half = count // 2
        low, count = low + half * (breaks[low + half] <= t), count - half
    return low


def b_splines(
    const double[::1] breaks, size repeats, const double[:] t, pieces, double[:, ::1] values, index[:, ::1] columns
):
    cdef size i, j, r, piece = 0, last = -1, degree = values.shape[1] - 1, count = breaks.shape[0] - 1
    cdef const int64_t[::1] given = pieces
    cdef bint located = pieces is not None
    cdef double offset, carried, term
    cdef double before[8]  # from each knot on the left to the piece's start
    cdef double after[8]  # and from there to each knot on the right
    cdef double inverses[8][8]
    cdef double* out
    require(0 < repeats <= degree < 8 and count > 0 and columns.shape[1] == degree + 1)
    require(values.shape[0] == columns.shape[0] == t.shape[0] and (not located or given.shape[0] == t.shape[0]))
    with nogil:
        for i in range(t.shape[0]):
            piece = given[i] if located else _piece(breaks, t[i], piece)
            if piece != last:
                last = piece
                for j in range(degree):
                    before[j] = breaks[piece] - breaks[max(piece - j // repeats, 0)]
                    after[j] = breaks[min(piece + 1 + j // repeats, count)] - breaks[piece]
                    for r in range(j + 1):
                        inverses[j][r] = 1 / (after[r] + before[j - r])
            offset, out = t[i] if located else t[i] - breaks[piece], &values[i, 0]
            out[0] = 1
            for j in range(degree):
                carried = 0
                for r in range(j + 1):
                    term = out[r] * inverses[j][r]
                    out[r], carried = carried + (after[r] - offset) * term, (offset + before[j - r]) * term
                out[j + 1] = carried
            for j in range(degree + 1):
                columns[i, j] = repeats * piece + j
