# What plain Cython can't say: vector registers, a choice of processor, and prefetching.

cdef extern from *:
    """
    /* Compilers seldom put a sum of lanes into one register by themselves. */
    #if defined(__GNUC__)
    typedef double tlse_four __attribute__((vector_size(32), aligned(8), may_alias));
    typedef long long tlse_bits __attribute__((vector_size(32), aligned(8), may_alias));
    #define TLSE_FOURS(count, statement) for (; l + 4 <= count; l += 4) statement
    #define TLSE_AT(pointer) (*(tlse_four *)(pointer + l))
    #define TLSE_BITS(pointer) (*(tlse_bits *)(pointer + l))
    #define tlse_prefetch __builtin_prefetch
    #else
    #define TLSE_FOURS(count, statement)
    #define tlse_prefetch(address)
    #endif

    static CYTHON_INLINE void tlse_clear(double *s, int count) {
        int l = 0;
        TLSE_FOURS(count, TLSE_AT(s) = (tlse_four){0});
        for (; l < count; l++) s[l] = 0;
    }
    static CYTHON_INLINE void tlse_add(double *s, double a, const double *u, int count) {
        int l = 0;
        if (count == 2) {  /* both are read first, so that they may share a register */
            double first = s[0] + a * u[0], second = s[1] + a * u[1];
            s[0] = first, s[1] = second;
            return;
        }
        TLSE_FOURS(count, TLSE_AT(s) += a * TLSE_AT(u));
        for (; l < count; l++) s[l] += a * u[l];
    }
    static CYTHON_INLINE void tlse_times(double *s, double a, const double *u, int count) {
        int l = 0;
        TLSE_FOURS(count, TLSE_AT(s) = a * TLSE_AT(u));
        for (; l < count; l++) s[l] = a * u[l];
    }
    static CYTHON_INLINE void tlse_products(double *s, double a, const double *u, const double *v, int count) {
        int l = 0;
        TLSE_FOURS(count, TLSE_AT(s) += (a * TLSE_AT(u)) * (a * TLSE_AT(v)));
        for (; l < count; l++) s[l] += (a * u[l]) * (a * v[l]);
    }
    static CYTHON_INLINE void tlse_magnitudes(double *s, int count) {
        int l = 0;
        TLSE_FOURS(count, TLSE_BITS(s) &= 0x7FFFFFFFFFFFFFFFLL);
        for (; l < count; l++) s[l] = fabs(s[l]);
    }
    static CYTHON_INLINE void tlse_signs(double *s, int count) {
        int l = 0;
        TLSE_FOURS(count, TLSE_BITS(s) = (TLSE_BITS(s) & ~0x7FFFFFFFFFFFFFFFLL) | 0x3FF0000000000000LL);
        for (; l < count; l++) s[l] = copysign(1.0, s[l]);
    }

    /* The loops once more, for processors with AVX2. With no fused multiply-add, they round alike. */
    static void tlse_narrow(const void *, const void *, void *);
    #if defined(__x86_64__) && defined(__GNUC__) && !defined(_WIN32)
    __attribute__((target("avx2"), flatten))
    static void tlse_avx2(const void *s, const void *c, void *job) { tlse_narrow(s, c, job); }
    #define tlse_fastest (__builtin_cpu_supports("avx2") ? tlse_avx2 : tlse_narrow)
    #else
    #define tlse_fastest tlse_narrow
    #endif
    """
    void tlse_clear(double*, int) noexcept nogil
    void tlse_add(double*, double, const double*, int) noexcept nogil
    void tlse_times(double*, double, const double*, int) noexcept nogil
    void tlse_products(double*, double, const double*, const double*, int) noexcept nogil
    void tlse_magnitudes(double*, int) noexcept nogil
    void tlse_signs(double*, int) noexcept nogil
    void fastest "tlse_fastest"(const void*, const void*, void*) noexcept nogil
    void prefetch "tlse_prefetch"(const void*) noexcept nogil
