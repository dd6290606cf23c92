"""The kernels that NumPy and SciPy can express: their definitions, test oracles and stand-ins.

compiled.pyi lists the others. Sparse matrices are stored by rows, and blocks come back in Fortran
order.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

Array = np.ndarray[Any, Any]
Sparse = Any
Implicit = tuple[Array, Array | None]  # s and the weights w, for the block tsᵀ − diag(w²)LY

INTERFACE = 9
COMPILED = False
CORRUPT, UNTIDY, NOT_FINITE = 1, 2, 4
_FEW = 4  # up to so many vectors, SciPy's kernel for one is faster than its kernel for a block
_RUN = 2**16  # numbers in a temporary array, so that it stays in the cache
_SPLITTER = 2.0**27 + 1  # cuts 53 bits into two halves whose products don't round
MOST_CHANGES = 64  # of one call of `random_change`: a hash has so many bits
SAFE = 1e280  # a sum of squares between this and its inverse lost nothing to the range


def _on(A: Sparse, values: Array) -> Sparse:
    return scipy.sparse.csr_array((values, A.indices, A.indptr), shape=A.shape)


def _parts(A: Sparse) -> tuple[Array, Array, Array]:
    A.sort_indices()
    return A.data, A.indices, A.indptr


def _times(A: Sparse, V: Array) -> Array:
    return np.array([A @ v for v in V.T]).T if 1 < V.shape[1] <= _FEW else np.asfortranarray(A @ V)


def _runs(A: Sparse, size: int) -> Iterator[tuple[slice, slice, Array]]:
    """Ranges of rows with about `size` entries: the rows, the entries, and the rows' lengths."""
    cuts = np.searchsorted(A.indptr, np.arange(0, A.nnz, max(size, 1)))
    for first, last in pairwise(np.unique(np.append(cuts, A.shape[0]))):
        starts = A.indptr[first : last + 1]
        yield slice(first, last), slice(starts[0], starts[-1]), np.diff(starts)


def inspect(starts: Array, columns: Array, values: Array | None, n: int) -> int:
    """CORRUPT if an index is out of range. Else UNTIDY for disorder or zeros, plus NOT_FINITE."""
    values = np.ones(len(columns)) if values is None else values
    if starts[0] or starts[-1] != len(columns) or len(values) != len(columns):
        return CORRUPT
    if (np.diff(starts) < 0).any() or (
        len(columns) and not 0 <= columns.min() <= columns.max() < n
    ):
        return CORRUPT
    A = scipy.sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, n))
    tidy = A.has_canonical_format and values.all()
    return UNTIDY * (not tidy) + NOT_FINITE * (not np.isfinite(values).all())


def product(A: Sparse, V: Array, out: Array, keep: float, factor: float) -> None:
    """out = keep · out + factor · AV, where `keep` is 0 or 1."""
    out[:] = (out if keep else 0.0) + factor * _times(A, V)


def transposed_product(A: Sparse, U: Array, out: Array, keep: float, factor: float) -> None:
    """The same with Aᵀ."""
    product(A.T, U, out, keep, factor)


def real_form(starts: Array, columns: Array, values: Array) -> tuple[Array, Array, Array]:
    """The values, columns and starts of the matrix with [[a, −b], [b, a]] for each entry a + ib."""
    blocks = np.stack([values.real, -values.imag, values.imag, values.real], axis=1)
    shape = 2 * (len(starts) - 1), 2 * (columns.max(initial=0) + 1)
    A = scipy.sparse.bsr_array((blocks.reshape(-1, 2, 2), columns, starts), shape=shape).tocsr()
    return A.data, A.indices, A.indptr


def normal(
    A: Sparse, weights: Array | None, V: Array, b: Array | None, paired: bool = False
) -> tuple[Array, Array]:
    """JᵀR and the squared norms of R = JV − diag(weights)b, for J = diag(weights)A.

    `paired` promises that A is as `real_form` gives it, and that the weights come in equal pairs.
    """
    R = _times(A, V) if b is None else _times(A, V) - b[:, None]
    R = R if weights is None else weights[:, None] * R
    return _times(A.T, R if weights is None else weights[:, None] * R), np.einsum("ij,ij->j", R, R)


def corrected_normal(
    A: Sparse, weights: Array, left: Array, values: Array, right: Array, V: Array
) -> Array:
    """JᵀJV for J = diag(weights)(A + diag(left) W diag(right)), where W is A with other values."""
    W, left, right = _on(A, values), left[:, None], right[:, None]
    U = weights[:, None] * (weights[:, None] * (_times(A, V) + left * _times(W, right * V)))
    return np.asfortranarray(_times(A.T, U) + right * _times(W.T, left * U))


def column_squares(A: Sparse, weights: Array | None) -> Array:
    """The squared column norms of J."""
    values = A.data if weights is None else A.data * np.repeat(weights, np.diff(A.indptr))
    return np.asarray(_on(A, values**2).T @ np.ones(A.shape[0]))


def unit_rows(A: Sparse, scale: Array) -> tuple[Array, Array, Array]:
    """For B = A / diag(scale): the values of B and of A over the norms of B's rows, and the norms.

    A row of zeros counts as having norm 1.
    """
    values, counts = A.data / scale[A.indices], np.diff(A.indptr)
    starts, lengths = A.indptr[:-1][counts > 0], np.zeros(A.shape[0])
    if len(starts):
        peak = np.maximum(np.maximum.reduceat(np.abs(values), starts), np.finfo(float).tiny)
        squares = (values / np.repeat(peak, counts[counts > 0])) ** 2
        lengths[counts > 0] = peak * np.sqrt(np.add.reduceat(squares, starts))
    lengths[lengths == 0] = 1.0
    factors = np.repeat(1 / lengths, counts)
    return values * factors, A.data * factors, lengths


def gram(A: Sparse, weights: Array | None) -> tuple[Array, Array, Array]:
    """The values, columns and starts of JᵀJ, with sorted rows."""
    J = A if weights is None else _on(A, A.data * np.repeat(weights, np.diff(A.indptr)))
    return _parts(J.T.tocsr() @ J)


def diagonal_places(starts: Array, columns: Array) -> Array:
    """Where the diagonal entry of each row is stored, or −1."""
    places = np.full(len(starts) - 1, -1)
    found = np.flatnonzero(columns == np.repeat(np.arange(len(places)), np.diff(starts)))
    places[columns[found]] = found
    return places


def census(starts: Array, columns: Array, classes: int, band: int) -> Array:
    """Σ1, Σℓ, Σℓ² and two more sums, over the rows whose length ℓ has b bits, for each b.

    The fourth is Σℓ² without the rows that have the same length and ends as the one before. The
    fifth counts those whose ends are `band` or more apart.
    """
    lengths, padded = np.diff(starts).astype(float), np.append(columns, 0)
    marks = np.array([lengths, padded[starts[:-1]], padded[starts[1:] - 1]])
    terms = lengths**0, lengths, lengths**2, lengths**2 * np.diff(marks, prepend=-1).any(axis=0)
    wide = (lengths > 0) & (marks[2] - marks[1] >= band)
    bits = np.minimum(np.frexp(lengths)[1], classes - 1)
    return np.array([np.bincount(bits, term, classes) for term in (*terms, wide)], float)


def added(A: Sparse, B: Sparse) -> tuple[Array, Array, Array]:
    """The values, columns and starts of A + B, for sorted rows. Entries that are 0 stay."""
    parts = (
        np.concatenate(pair)
        for pair in zip(*((M.data, *M.tocoo().coords) for M in (A, B)), strict=True)
    )
    values, *coordinates = parts
    return _parts(scipy.sparse.csr_array((values, tuple(coordinates)), A.shape))


def triple_product(R: Sparse, M: Sparse, P: Sparse) -> tuple[Array, Array, Array]:
    """Those of RMP. Entries that are 0 may stay."""
    return _parts(R @ M @ P)


def connections(M: Sparse, root: Array, threshold: float) -> tuple[Array, Array, Array]:
    """Σⱼ |mᵢⱼ| rootᵢ/rootⱼ, and the columns and starts of the |mᵢⱼ| ≥ threshold · rootᵢ · rootⱼ."""
    scaled, counts = np.abs(M.data) / root[M.indices], np.diff(M.indptr)
    strong = scaled >= threshold * np.repeat(root, counts)
    starts = np.append(0, np.cumsum(strong))[M.indptr].astype(M.indptr.dtype)
    return root * (_on(M, scaled) @ np.ones(len(root))), M.indices[strong], starts


def split_triangle(M: Sparse, first: int, last: int) -> tuple[tuple[Array, Array, Array], ...]:
    """For these rows of M: the lower triangle in the same columns, and all the other columns.

    Half the absolute sum of the others is added to the triangle's diagonal, and taken from theirs.
    The rows of the second matrix need not be sorted: the kernel puts the diagonal entry last.
    """
    rows = M[first:last]
    outside = _on(rows, rows.data * ((rows.indices < first) | (rows.indices >= last)))
    half = abs(outside.copy()).sum(axis=1) / 2
    own = scipy.sparse.tril(rows[:, first:last]) + scipy.sparse.diags_array(half)
    other = outside - scipy.sparse.diags_array(half, offsets=first, shape=rows.shape)
    return _parts(own.tocsr()), _parts(other.tocsr())


def _halves(values: Array) -> tuple[Array, Array]:
    spread = _SPLITTER * values
    high = spread - (spread - values)
    return high, values - high


def two_product(left: Array, right: Array) -> tuple[Array, Array]:
    """The rounded products, and their rounding errors (Dekker)."""
    terms, (a, b), (c, d) = left * right, _halves(left), _halves(right)
    return terms, ((a * c - terms) + a * d + b * c) + b * d


def doubled_product(A: Sparse, V: Array, transposed: bool) -> tuple[Array, Array]:
    """AV or AᵀV, as a sum of two arrays that errs by about ε² times the size of the terms.

    The extraction of Rump, Ogita and Oishi (2008) makes the leading part of each sum exact.
    """
    A = A.T.tocsr() if transposed else A
    high, low = (np.zeros((A.shape[0], V.shape[1]), order="F") for _ in range(2))
    for span, run, counts in _runs(A, _RUN):
        groups = np.repeat(np.arange(count := len(counts)), counts)
        for j, v in enumerate(V.T):
            terms, error = two_product(A.data[run], v[A.indices[run]])
            ceiling = np.ldexp(2.0, np.frexp(np.bincount(groups, np.abs(terms), count))[1])[groups]
            leading = (terms + ceiling) - ceiling
            high[span, j] = np.bincount(groups, leading, count)
            low[span, j] = np.bincount(groups, (terms - leading) + error, count)
    return high, low


def relax(L: Sparse, R: Array, X: Array, forward: bool) -> None:
    """One Gauss-Seidel sweep for MX = R, in place. L is the lower triangle of the symmetric M.

    A forward sweep starts from 0, and leaves its defect in R. A backward one spoils R.
    """
    from pyamg.relaxation.relaxation import gauss_seidel  # slow to import, and seldom needed

    if (upper := vars(L).get("upper")) is None:
        upper = L.upper = L.T.tocsr()
    X[:] = 0.0 if forward else X
    defect = R if forward else R - _times(L, X) - _times(upper, X) + L.diagonal()[:, None] * X
    for j in range(X.shape[1]):
        step, sweep = np.zeros(len(X)), "forward" if forward else "backward"
        gauss_seidel(L if forward else upper, step, defect[:, j].copy(), sweep=sweep)
        X[:, j] += step
    if forward:
        R[:] = L.diagonal()[:, None] * X - _times(upper, X)


def add_scaled(Y: Array, keep: Array | None, factors: Array, X: Array) -> None:
    """Y = keep ∘ Y + factors ∘ X. `keep` is by column, and the others broadcast."""
    if keep is not None:
        Y *= keep
    Y += factors * X


def dots(U: Array, V: Array) -> Array:
    """The inner products of matching columns. A U with one column serves for all."""
    return np.asarray(np.einsum("ij,ij->j", np.broadcast_to(U, V.shape), V))


def scaled_norms(V: Array, scale: Array, divide: bool) -> Array:
    """The `norms` of diag(scale)V, or of its inverse times V."""
    return norms(V / scale[:, None] if divide else scale[:, None] * V)


def norms(V: Array) -> Array:
    """The 2-norms of the columns, safe from overflow and underflow."""
    squares = np.einsum("ij,ij->j", V, V)
    if ((squares > 1 / SAFE) & (squares < SAFE)).all():
        return np.asarray(np.sqrt(squares))
    peak = np.abs(V).max(axis=0, initial=0.0).clip(np.finfo(float).tiny, np.finfo(float).max)
    return np.asarray(peak * np.sqrt(np.einsum("ij,ij->j", V / peak, V / peak)))


def _terms(L: Sparse, x: Array, t: Array, H: Array, Y: Array) -> Iterator[tuple[slice, Array]]:
    """Hᵢxⱼ − Yⱼtᵢ for each stored entry (i, j), a run of entries at a time."""
    for span, run, counts in _runs(L, _RUN // Y.shape[1]):
        terms = np.repeat(H.T[:, span], counts, axis=1) * x.take(L.indices[run])
        yield run, terms - Y.T.take(L.indices[run], axis=1) * np.repeat(t[span], counts)


def _explicit(L: Sparse, t: Array, H: Array | Implicit, Y: Array) -> Array:
    if not isinstance(H, tuple):
        return H
    s, weights = H
    return np.asarray(
        np.outer(t, s) - (1.0 if weights is None else weights[:, None] ** 2) * _times(L, Y)
    )


def entry_sums(L: Sparse, x: Array, t: Array, h: Array, H: Array | Implicit, Y: Array) -> Array:
    """Σ |Hᵢxⱼ − Yⱼtᵢ| |Lᵢⱼ| + Σ |Hᵢhᵢ|, for each column of H and Y."""
    H = _explicit(L, t, H, Y)
    parts = (np.abs(terms) @ np.abs(L.data[run]) for run, terms in _terms(L, x, t, H, Y))
    return sum(parts, np.asarray(np.abs(h) @ np.abs(H)))


def worst_change(
    L: Sparse, x: Array, t: Array, h: Array, H: Array | Implicit, Y: Array
) -> tuple[Array, Array]:
    """ΔL x − Δh and ΔLᵀt, for ΔL and −Δh of sizes |L| and |h|, with the signs of those terms."""
    H, negative = _explicit(L, t, H, Y), np.empty((Y.shape[1], L.nnz), bool)
    for run, terms in _terms(L, x, t, H, Y):
        negative[:, run] = np.signbit(terms)
    changes = (_on(L, np.where(flags, -1.0, 1.0) * np.abs(L.data)) for flags in negative)
    V, W = zip(*((change @ x, change.T @ t) for change in changes), strict=True)
    return np.asfortranarray(np.array(V).T + np.copysign(h[:, None], H)), np.array(W).T


def _hashed(key: int, counters: Array) -> Array:
    """SplitMix64 (Steele, Lea and Flood, 2014), whose stream can be entered at any place."""
    z = np.uint64(key) + counters * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(z ^ (z >> 31))


def _variables(key: int, entries: slice, change: int, cauchy: bool) -> Array:
    """A Cauchy variable is tan(πu/2) for a uniform u in (−1, 1), whose 53 bits reach to 10¹⁵.

    The tangent is 4u/π times the sum of 1/(1 − u²), which has its poles, and of a smooth rest. That
    is π²/8 − 1 at 0 and ¼ at ±1, and a parabola through those leaves the tangent right to 0.03%.
    """
    places = np.arange(entries.start, entries.stop, dtype=np.uint64)
    if not cauchy:
        return np.asarray(1.0 - 2.0 * ((_hashed(key, places) >> change) & 1))
    whole = _hashed(key, MOST_CHANGES * places + change).view(np.int64) >> 11
    u, at_zero = (whole + 0.5) * 2.0**-52, np.pi**2 / 8 - 1
    rest = at_zero + (0.25 - at_zero) * u * u
    return np.asarray(4 / np.pi * u * (1 / ((1 - u) * (1 + u)) + rest))


def random_change(
    L: Sparse, x: Array, t: Array, h: Array, key_L: int, key_h: int, count: int, cauchy: bool
) -> tuple[Array, Array]:
    """The same for `count` changes, with a random sign or a Cauchy variable for each entry."""
    V, W = np.empty((len(h), count), order="F"), np.zeros((len(x), count), order="F")
    for j in range(count):
        V[:, j] = np.abs(h) * _variables(key_h, slice(0, len(h)), j, cauchy)
        for span, run, counts in _runs(L, max(_RUN, len(x))):
            values = np.abs(L.data[run]) * _variables(key_L, run, j, cauchy)
            parts = values, L.indices[run], np.append(0, np.cumsum(counts))
            change = scipy.sparse.csr_array(parts, shape=(len(counts), len(x)))
            V[span, j] += change @ x
            W[:, j] += change.T @ t[span]
    return V, W


def b_splines(
    breaks: Array, repeats: int, t: Array, pieces: Array | None, values: Array, columns: Array
) -> None:
    """Fill in the B-splines that are not 0 at each t, for inner knots that come `repeats` times.

    With `pieces`, each t is measured from the start of its piece.
    """
    if pieces is None:
        pieces = np.searchsorted(breaks[1:-1], t, "right")
        t = t - breaks[pieces]
    steps, start = np.arange(values.shape[1] - 1) // repeats, breaks[pieces]
    before = [start - breaks.take(pieces - step, mode="clip") for step in steps]
    after = [breaks.take(pieces + 1 + step, mode="clip") - start for step in steps]
    values[:, 0], columns[:] = 1.0, repeats * pieces[:, None] + np.arange(values.shape[1])
    for j in range(len(steps)):
        carried = 0.0
        for r in range(j + 1):
            term = values[:, r] / (after[r] + before[j - r])
            values[:, r], carried = carried + (after[r] - t) * term, (t + before[j - r]) * term
        values[:, j + 1] = carried


UNWANTED, NUMBER, WORD = range(3)  # the kinds of column in `cells`


def cells(
    text: bytes, mark: int, point: int, kinds: bytes
) -> tuple[Array, np.ndarray, bytes] | None:
    """The wanted columns of lines that all have these `kinds` of cell; or None for other text.

    It gives the values, the codes, and the distinct words, each on a line. A cell that is no number
    has the value NaN and its word's code, and a number the code −1. One more row of codes has the
    first cell of each line that is not empty, unless that is a number or starts with a digit.
    """
    between, dot = (re.escape(bytes([letter])) for letter in (mark, point))
    spaced, blank = mark == ord(" "), rb" *+" if mark == ord("\t") else rb"[ \t]*+"
    bare = rb'[^ \t"]++' if spaced else rb'[^%b"]*+' % between
    cell = rb'%b(?:"([^"]*+)"|(%b))' % (blank, bare)
    line = re.compile((rb"[ \t]" if spaced else between).join([cell] * len(kinds)) + blank * spaced)
    number = re.compile(rb"[-+]?(?:\d++%b?\d*+|%b\d++)(?:[eE][-+]?\d++)?" % (dot, dot))
    words: dict[bytes, int] = {}
    values, codes = [], []
    for own in text.split(b"\n")[:-1]:
        if not (match := line.fullmatch(own)):
            return None
        parts, lead = match.groups(b""), None
        for kind, quoted, plain in zip(kinds, parts[::2], parts[1::2], strict=True):
            held = (quoted or plain).rstrip(b" \t")
            if valued := kind == NUMBER and number.fullmatch(held):
                values.append(float(held.replace(b",", b".")))
                codes.append(-1)
            elif kind != UNWANTED:
                values.append(np.nan)
                codes.append(words.setdefault(held, len(words)))
            if lead is None and held:
                lead = -1 if valued or held[:1].isdigit() else words.setdefault(held, len(words))
        if lead is None:
            return None
        codes.append(lead)
    wanted = len(kinds) - kinds.count(UNWANTED)
    tables = np.reshape(values, (-1, wanted)).T, np.reshape(codes, (-1, wanted + 1)).T
    return *tables, b"".join(word + b"\n" for word in words)
