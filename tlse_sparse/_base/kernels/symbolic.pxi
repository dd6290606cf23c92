# The pattern of a sparse LDLᵀ. The matrix is symmetric, with sorted rows and 32-bit indices.
# CHOLMOD is the twin of these kernels.

cdef size _common(const int32_t* a, size left, const int32_t* b, size right) noexcept nogil:
    cdef size i = 0, j = 0, count = 0
    cdef int32_t step
    while i < left and j < right:
        step = a[i] - b[j]
        count, i, j = count + (step == 0), i + (step <= 0), j + (step >= 0)
    return count


def supervariables(const int32_t[::1] starts, const int32_t[::1] columns, double share, size start, size stop):
    """A rising label for each of these rows.

    A row takes the label of the one before, if it holds the first row of that label, and has this
    share of its columns in common with it.
    """
    cdef size n = min(starts.shape[0] - 1, stop), i, p, first = start, length, own, count = 0
    require(0 <= start < n)
    cdef int32_t[::1] labels = np.zeros(n - start, np.int32)
    cdef bint alike
    with nogil:
        for i in range(start + 1, n):
            length, own = starts[i + 1] - starts[i], starts[first + 1] - starts[first]
            if length == own and not memcmp(&columns[starts[i]], &columns[starts[first]], 4 * length):
                labels[i - start] = count
                continue
            p = starts[i]
            while p < starts[i + 1] and columns[p] < first:
                p += 1
            alike = p < starts[i + 1] and columns[p] == first and min(length, own) >= share * max(length, own)
            if not (alike and _common(&columns[starts[i]], length, &columns[starts[first]], own) >= share * max(length, own)):
                first, count = i, count + 1
            labels[i - start] = count
    return labels.base


def compressed(const int32_t[::1] starts, const int32_t[::1] columns, const int32_t[::1] labels):
    """The starts and columns of the graph of the supervariables, from the first row of each."""
    cdef size n = starts.shape[0] - 1, i, p, count = 0
    cdef int32_t last
    require(labels.shape[0] == n > 0)
    cdef int32_t[::1] ends = np.zeros(labels[n - 1] + 2, np.int32), out = np.empty(starts[n] + 1, np.int32)
    with nogil:
        for i in range(n):
            if i == 0 or labels[i] != labels[i - 1]:
                last = -1
                for p in range(starts[i], starts[i + 1]):
                    out[count] = labels[columns[p]]
                    count, last = count + (out[count] != last), out[count]
                ends[labels[i] + 1] = count
    return ends.base, out.base[:count]


cdef void _sort(int32_t* items, size count) noexcept nogil:
    """Shell's method, since most lists are short or nearly sorted."""
    cdef size gap = 1, i, j
    cdef int32_t item
    while 9 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, count):
            item, j = items[i], i
            while j >= gap and items[j - gap] > item:
                items[j], j = items[j - gap], j - gap
            items[j] = item
        gap //= 3


@cython.final
cdef class _Fronts:
    """The search for supernodes. The last front is open: its list is unsorted, and marked."""

    cdef int32_t[::1] edges, marks, waiting, sibling, lists
    cdef int64_t[::1] begins
    cdef size count, end

    cdef inline void join(self, int32_t i) noexcept nogil:
        self.lists[self.end] = i
        self.end += self.marks[i] != self.count
        self.marks[i] = self.count

    cdef void close(self, size column, size end) noexcept nogil:
        """End the open front before this column and this place, and queue it at its parent."""
        cdef size s = self.count, begin = self.begins[s], below = begin + column - self.edges[s]
        _sort(&self.lists[begin], end - begin)
        if below < end:
            self.sibling[s], self.waiting[self.lists[below]] = self.waiting[self.lists[below]], s
        self.count, self.edges[s + 1], self.begins[s + 1] = s + 1, column, end


def fronts(const int32_t[::1] starts, const int32_t[::1] columns, const int32_t[::1] order, double padding):
    """The supernodes of the factor in this order: their edges, and the list of rows of each.

    The rows of column j are those of the matrix and of its children's fronts. It joins the supernode
    before it if it is one of its rows, and no more than the share `padding` of that is then zeros.
    """
    cdef size n = starts.shape[0] - 1, j, p, s, begin, before, width
    cdef double zeros = 0
    require(order.shape[0] == n > 0)
    cdef int32_t[::1] place = np.empty(n, np.int32)
    cdef _Fronts F = _Fronts()
    F.edges, F.begins = np.zeros(n + 1, np.int32), np.zeros(n + 1, np.int64)
    F.marks, F.waiting, F.sibling = np.full((3, n), -1, np.int32)
    F.lists = np.empty(2 * <size>starts[n] + 4 * n, np.int32)
    with nogil:
        for j in range(n):
            place[order[j]] = j
        for j in range(n):
            if F.end + 2 * n >= F.lists.shape[0]:
                with gil:
                    F.lists = np.append(F.lists, np.empty(F.end + 2 * n, np.int32))
            if j and F.marks[j] != F.count:
                F.close(j, F.end)
                zeros = 0
            F.join(j)
            begin, before, width = F.begins[F.count], F.end, j - F.edges[F.count]
            for p in range(starts[order[j]], starts[order[j] + 1]):
                if place[columns[p]] > j:
                    F.join(place[columns[p]])
            s = F.waiting[j]
            while s >= 0:
                for p in range(F.begins[s] + F.edges[s + 1] - F.edges[s], F.begins[s + 1]):
                    F.join(F.lists[p])
                s = F.sibling[s]
            zeros += (F.end - before) * width
            if zeros > padding * (width + 1) * (F.end - begin - width / 2.0):
                F.close(j, before)
                zeros = 0
                for p in range(before, F.end):
                    F.marks[F.lists[p]] = F.count
                for p in range(begin + width, before):
                    F.join(F.lists[p])
        F.close(n, F.end)
    return F.edges.base[: F.count + 1].copy(), F.begins.base[: F.count + 1].copy(), F.lists.base[: F.end].copy()


def subtrees(const int32_t[::1] parents, work, size threads, double largest):
    """A thread for each front, such that whole subtrees share one; or −1 above them.

    No subtree has more work than `largest`. Each goes to the thread that has the least so far.
    """
    cdef double[::1] below = np.array(work, float), loads = np.zeros(threads)
    cdef int32_t[::1] owners = np.empty(parents.shape[0], np.int32)
    cdef size s, t, least
    require(below.shape[0] == parents.shape[0] and threads > 0)
    for s in range(parents.shape[0]):
        if parents[s] >= 0:
            below[parents[s]] += below[s]
    for s in range(parents.shape[0] - 1, -1, -1):
        owners[s] = owners[parents[s]] if parents[s] >= 0 else -1
        if owners[s] < 0 and below[s] <= largest:
            least = 0
            for t in range(threads):
                least = t if loads[t] < loads[least] else least
            owners[s], loads[least] = least, loads[least] + below[s]
    return owners.base
