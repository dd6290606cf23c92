cdef extern from "Python.h":
    double PyOS_string_to_double(const char*, char**, void*) except? -1.0

cdef enum:
    MOST_DIGITS = 18  # that fit in 63 bits
    MOST_TENS = 22  # the last power of ten that a double holds exactly
    MANTISSA = 53  # bits of a whole number that a double holds exactly
    FAR = 100000  # an exponent beyond every double

cdef double[MOST_TENS + 1] TENS = [float(10**k) for k in range(MOST_TENS + 1)]
cdef double DOUBT = 1e-10  # far above the rounding of a correction, and seldom decisive


cdef inline bint is_digit(char letter) noexcept nogil:
    return c'0' <= letter <= c'9'


cdef inline double quotient(int64_t whole, double ten) noexcept nogil:
    """Correctly rounded, or −1 if it lies too near the middle of two doubles to tell."""
    cdef double high = <double>whole, first = high / ten, rest
    if whole < (<int64_t>1 << MANTISSA):
        return first
    rest = (fma(-first, ten, high) + <double>(whole - <int64_t>high)) / ten
    return first + rest if first + rest * (1 - DOUBT) == first + rest * (1 + DOUBT) else -1


cdef double carefully(const char* first) noexcept with gil:
    cdef char* end
    return PyOS_string_to_double(first, &end, NULL)


cdef inline const char* digits(const char* at, uint64_t* whole) noexcept nogil:
    cdef uint64_t total = whole[0]
    while is_digit(at[0]):
        total = 10 * total + (at[0] - c'0')
        at += 1
    whole[0] = total
    return at


cdef inline const char* decimal(const char* at, double* value) noexcept nogil:
    """The place after the number, or NULL if there is none."""
    cdef bint negative = at[0] == c'-', downwards
    cdef uint64_t whole = 0
    cdef Py_ssize_t significant, tens = 0, exponent = 0
    cdef const char* first = at + (negative | (at[0] == c'+'))
    cdef const char* leading = first
    at = digits(first, &whole)
    significant = at - first
    if at[0] == c'.':
        at = digits(at + 1, &whole)
        tens = at - first - significant - 1
        significant += tens
    if not significant:
        return NULL
    while significant > MOST_DIGITS and (leading[0] == c'0' or leading[0] == c'.'):
        significant -= leading[0] == c'0'
        leading += 1
    if at[0] == c'e' or at[0] == c'E':
        downwards = at[1] == c'-'
        at += 1 + (downwards or at[1] == c'+')
        if not is_digit(at[0]):
            return NULL
        while is_digit(at[0]):
            exponent = min(10 * exponent + (at[0] - c'0'), FAR)
            at += 1
        tens += exponent if downwards else -exponent

    value[0] = -1
    if significant <= MOST_DIGITS and exponent < FAR:
        if 0 <= tens <= MOST_TENS:
            value[0] = quotient(<int64_t>whole, TENS[tens])
        elif -MOST_TENS <= tens < 0 and whole < (<uint64_t>1 << MANTISSA):
            value[0] = whole * TENS[-tens]
    if value[0] < 0:
        value[0] = carefully(first)
    value[0] *= 1 - 2 * negative
    return at


def decimals(bytes text not None, char mark, Py_ssize_t size):
    lines = np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n"))
    if 2 * size * lines > len(text):  # or one wide row could claim its room on every line
        return None
    values = np.empty((lines, size))
    cdef double[:, ::1] out = values
    cdef const char* at = text  # it ends in a 0, which stops every loop
    cdef const char* end = at + len(text)
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(out.shape[0]):
            for j in range(size):
                while at[0] == c' ':
                    at += 1
                at = decimal(at, &out[i, j])
                if at == NULL or at[0] != (mark if j < size - 1 else c'\n'):
                    with gil:
                        return None
                at += 1
    return values if at == end else None
