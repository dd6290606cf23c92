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


cdef enum:
    UNWANTED, NUMBER, WORD  # the kinds of column
    LONGEST_NUMBER = 63  # letters, if it has to be copied


cdef struct Words:
    # Each distinct one is kept once in `text`, with a line feed after it, and found by its hash.
    char* text
    int32_t* starts
    int32_t* slots
    int32_t count
    uint64_t mask


cdef inline int32_t word(Words* words, const char* first, const char* last) noexcept nogil:
    """The number of this word, which is added if it is new."""
    cdef uint64_t slot = 14695981039346656037ULL  # Fowler, Noll and Vo's hash
    cdef Py_ssize_t length = last - first, k
    cdef int32_t known, start
    for k in range(length):
        slot = (slot ^ <unsigned char>first[k]) * 1099511628211ULL
    slot = (slot ^ (slot >> 32)) & words.mask
    while words.slots[slot]:
        known = words.slots[slot] - 1
        start = words.starts[known]
        if words.starts[known + 1] - start == length + 1:
            if not memcmp(words.text + start, first, length):
                return known
        slot = (slot + 1) & words.mask
    start = words.starts[words.count]
    memcpy(words.text + start, first, length)
    words.text[start + length] = c'\n'
    words.count += 1
    words.slots[slot], words.starts[words.count] = words.count, start + length + 1
    return words.count - 1


cdef inline bint is_blank(char letter, char mark) noexcept nogil:
    return letter == c' ' or (letter == c'\t' and mark != c'\t')


cdef inline bint number(const char* first, const char* last, char point, double* value) noexcept nogil:
    """Whether this is a decimal number, and nothing else."""
    cdef char[LONGEST_NUMBER + 1] copy
    cdef Py_ssize_t k, length = last - first
    if length > LONGEST_NUMBER:
        return False
    for k in range(length):
        copy[k] = c'.' if first[k] == point else c'?' if first[k] == c'.' else first[k]
    copy[length] = 0
    return decimal(copy, value) == &copy[length]


cdef inline const char* cell(
    const char* at, char mark, const char** first, const char** last
) noexcept nogil:
    """The place after a cell, with the ends of what it holds; or NULL if its quotes are odd."""
    if at[0] == c'"':
        first[0] = at = at + 1
        while at[0] != c'"':
            if at[0] == c'\n':
                return NULL
            at += 1
        last[0] = at
        return at + 1
    first[0] = at
    while at[0] != mark and at[0] != c'\n' and not (mark == c' ' and at[0] == c'\t'):
        if at[0] == c'"':
            return NULL
        at += 1
    last[0] = at
    return at


def cells(bytes text not None, char mark, char point, bytes kinds not None):
    cdef Py_ssize_t size = len(kinds), wanted = size - kinds.count(UNWANTED), i, j, k
    cdef Py_ssize_t lines = np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n"))
    if size * lines > len(text) or not text.endswith(b"\n") or len(text) >= 2**29:
        return None  # one wide row could claim its room on every line
    values, codes = np.empty((wanted, lines)), np.empty((wanted + 1, lines), np.int32)
    most = (wanted + 1) * lines
    kept, starts = np.empty(2 * len(text), np.int8), np.zeros(most + 1, np.int32)
    slots = np.zeros(2 << int(most).bit_length(), np.int32)
    cdef double[:, ::1] value = values
    cdef int32_t[:, ::1] code = codes
    cdef int32_t[::1] start = starts, slot = slots
    cdef signed char[::1] letters = kept
    cdef Words words = Words(<char*>&letters[0], &start[0], &slot[0], 0, len(slots) - 1)
    cdef const char* kind = kinds
    cdef const char* at = text
    cdef const char* first
    cdef const char* last
    cdef bint led, sound = True
    with nogil:
        for i in range(lines):
            k, led, code[wanted, i] = 0, False, -1
            for j in range(size):
                while is_blank(at[0], mark):
                    at += 1
                # Most cells that should be numbers are, and then need no second look.
                last = decimal(at, &value[k, i]) if kind[j] == NUMBER and point == c'.' else NULL
                if last != NULL and (last[0] == mark or last[0] == c'\n'):
                    at, led, code[k, i] = last, True, -1
                else:
                    sound = not (mark == c' ' and at[0] == c'\n')
                    at = cell(at, mark, &first, &last)
                    if at == NULL or not sound:
                        sound = False
                        break
                    while last > first and is_blank(last[-1], 0):
                        last -= 1
                    if kind[j] == NUMBER and number(first, last, point, &value[k, i]):
                        led, code[k, i] = True, -1
                    elif kind[j] != UNWANTED:
                        value[k, i], code[k, i] = NAN, word(&words, first, last)
                    if last > first and not led:
                        led = True
                        code[wanted, i] = -1 if is_digit(first[0]) else word(&words, first, last)
                k += kind[j] != UNWANTED
                if j == size - 1:
                    while mark == c' ' and is_blank(at[0], mark):
                        at += 1
                    sound = at[0] == c'\n' and led
                else:
                    sound = at[0] == mark or (mark == c' ' and at[0] == c'\t')
                if not sound:
                    break
                at += 1
            if not sound:
                break
    return (values, codes, kept[: start[words.count]].tobytes()) if sound else None
