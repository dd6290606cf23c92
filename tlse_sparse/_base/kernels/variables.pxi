# Random variables from a hashed counter, so that a sweep draws them as it goes. twins.py explains.

cdef inline uint64_t _hashed(uint64_t key, uint64_t counter) noexcept nogil:
    cdef uint64_t z = key + counter * 0x9E3779B97F4A7C15ULL
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline void draw_variables(lanes* out, Law law, uint64_t key, size entry, size first) noexcept nogil:
    """The variables of this entry in changes `first` and on."""
    cdef size l
    cdef uint64_t bits
    cdef double u, at_zero = M_PI * M_PI / 8 - 1
    if law == SIGNS:
        bits = _hashed(key, entry) >> first
        for l in range(<size>(sizeof(lanes) // 8)):
            out.v[l] = 1 - 2 * <int>((bits >> l) & 1)
        return
    for l in range(<size>(sizeof(lanes) // 8)):
        out.v[l] = <int64_t>_hashed(key, 64 * entry + first + l) >> 11
    for l in range(<size>(sizeof(lanes) // 8)):
        u = (out.v[l] + 0.5) * 2.0**-52
        out.v[l] = 4 / M_PI * u * (1 / ((1 - u) * (1 + u)) + at_zero + (0.25 - at_zero) * u * u)
