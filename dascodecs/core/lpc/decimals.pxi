# Floats that were printed with so many significant digits, and span decades, as those of DTS do.
# Each decade has its own lattice, so this is grid.pxi in base 10: a count, which is predicted, and
# the digits below it, which are not. Under the knee the counts are even, and above it they follow
# the decades. One lattice for all was rejected: the finest wastes a digit a decade on large values.
# Uses mask.pxi.

cdef enum:
    MOST_DIGITS = 15  # a double holds every integer of so many
    COUNT_DIGITS = 8  # the most of them that go into a count
    MOST_POWER_OF_TEN = 22  # the largest that is a double, so that one operation rounds rightly
    # With more digits than these, most floats could pass for decimals.
    SOUGHT_SINGLE_DIGITS = 6
    SOUGHT_DOUBLE_DIGITS = 13
    FIRST_DECIMAL_PROBES = 6
    DECIMAL_PROBES = 192
    KNEE_PLACES = 256
    KNEE_BIAS = 64


cdef extern from *:
    """
    static const double dc_powers_of_ten[] = {
        1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
        1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    """
    const double* POWERS_OF_TEN "dc_powers_of_ten"


cdef struct Decimal:
    int64_t significand  # without its sign; 0 if the float is no such decimal
    int exponent


cdef inline int64_t ten_to(int power) noexcept nogil:
    return <int64_t>POWERS_OF_TEN[power]


cdef inline double times_ten_to(double x, int power) noexcept nogil:
    return x * POWERS_OF_TEN[power] if power >= 0 else x / POWERS_OF_TEN[-power]


cdef inline double decimal_value(Decimal d, bint single) noexcept nogil:
    cdef double value = times_ten_to(d.significand, d.exponent)
    return <float>value if single else value


cdef Decimal as_decimal(double x, int digits, bint single) noexcept nogil:
    """With a significand of exactly so many digits."""
    x = magnitude(x)
    # 1233 / 4096 is log10(2), so this is the exponent, or one less.
    cdef Decimal d = Decimal(0, ((<int>(bits_of(x) >> 52) - 1023) * 1233 >> 12) + 1 - digits)
    if not -MOST_POWER_OF_TEN <= d.exponent < MOST_POWER_OF_TEN:
        return d
    cdef double scaled = nearest(times_ten_to(x, -d.exponent))
    if scaled >= POWERS_OF_TEN[digits]:
        d.exponent += 1
        scaled = nearest(times_ten_to(x, -d.exponent))
    d.significand = <int64_t>scaled
    if not (POWERS_OF_TEN[digits - 1] <= scaled < POWERS_OF_TEN[digits]
            and decimal_value(d, single) == x):
        d.significand = 0
    return d


cdef bint find_decimals(Matrix m, const Sample* s, Decimals* decimals) noexcept nogil:
    """Whether nearly all of a sample have few digits, and values of several decades use the last.
    With a fixed number of places after the point, only the largest would."""
    cdef size_t probes = min(s.distinct, <size_t>DECIMAL_PROBES), failed = 0, i
    cdef size_t users[MOST_DIGITS + 1]
    cdef int lowest[MOST_DIGITS + 1]  # the exponents of the values that need so many digits
    cdef int highest[MOST_DIGITS + 1]
    cdef double examples[MOST_DIGITS + 1]
    cdef int sought, digits
    cdef double x
    cdef Decimal d
    if m.size < 4 or probes < 4 * FIRST_DECIMAL_PROBES:
        return False
    decimals.single = True
    for i in range(probes if m.size == 8 else 0):
        x = word_as_number(m, ordered(s.keys[i * s.distinct // probes], m.size))
        decimals.single &= <float>x == x
    sought = SOUGHT_SINGLE_DIGITS if decimals.single else SOUGHT_DOUBLE_DIGITS
    memset(users, 0, sizeof(users))
    for i in range(probes):
        x = word_as_number(m, ordered(s.keys[sample_position(i, s.distinct)], m.size))
        d = as_decimal(x, sought, decimals.single)
        if sought > COUNT_DIGITS and not d.significand:  # too small for so many
            d = as_decimal(x, COUNT_DIGITS, decimals.single)
        if not d.significand:
            failed += 1
            if failed > FIRST_DECIMAL_PROBES // 2 + i // 16:
                return False
            continue
        while d.significand % 10 == 0:
            d.significand, d.exponent = d.significand // 10, d.exponent + 1
        digits = decimal_length(d.significand)
        if not users[digits]:
            lowest[digits] = highest[digits] = d.exponent
            examples[digits] = x
        lowest[digits] = min(lowest[digits], d.exponent)
        highest[digits] = max(highest[digits], d.exponent)
        users[digits] += 1
    # A few values with more digits are strays.
    digits = sought
    while digits > 1 and 16 * users[digits] < probes:
        digits -= 1
    decimals.digits = digits
    if not users[digits] or lowest[digits] == highest[digits]:
        return False
    decimals.example = examples[digits]
    decimals.lowest_knee = lowest[digits] + digits - count_digits(digits)
    decimals.highest_knee = highest[digits] + digits - count_digits(digits)
    return True


cdef inline int decimal_length(int64_t value) noexcept nogil:
    cdef int digits = 1
    while value >= POWERS_OF_TEN[digits]:
        digits += 1
    return digits


cdef inline int count_digits(int digits) noexcept nogil:
    return min(digits, <int>COUNT_DIGITS)


cdef struct DecimalParts:
    int64_t count  # without its sign; negative if there is none
    int64_t tail
    int tail_digits  # with leading zeros


cdef inline DecimalParts split_decimal(Decimal d, int digits, int knee) noexcept nogil:
    cdef int kept = count_digits(digits), above = d.exponent + digits - kept - knee
    cdef DecimalParts parts = DecimalParts(0, d.significand, digits - kept + max(-above, 0))
    if parts.tail_digits == 0:
        parts.count, parts.tail = d.significand, 0
    elif parts.tail_digits < digits:
        parts.count = d.significand // ten_to(parts.tail_digits)
        parts.tail -= parts.count * ten_to(parts.tail_digits)
    parts.count += max(above, 0) * 9 * ten_to(kept - 1)
    if not d.significand or parts.count >> 31:
        parts.count = -1
    return parts


cdef double knee_cost(Matrix m, Decimals decimals, int knee) noexcept nogil:
    """Bits a sample, but for a constant, if the last of a square were predicted by the others."""
    cdef size_t above = m.cols if 1 < m.cols < count_of(m) // 2 else 1, i, at
    cdef int corner
    cdef double bits = 0, residual, x
    cdef DecimalParts parts
    for i in range(KNEE_PLACES):
        at, residual = sample_position(i, count_of(m) - above - 1), 0
        for corner in range(4):
            x = number_at(m, at + corner % 2 + corner // 2 * above)
            parts = split_decimal(as_decimal(x, decimals.digits, decimals.single), decimals.digits,
                                  knee)
            residual += parts.count if (x < 0) == (corner in (1, 2)) else -parts.count
        bits += rough_log2(1 + magnitude(residual))
        if parts.count >= 0:
            bits += parts.tail_digits * rough_log2(10)
    return bits / KNEE_PLACES


cdef struct Digits:
    # Packed three to a word, the first as its hundreds.
    uint16_t* triples
    size_t count


cdef inline void put_digits(Digits* digits, int64_t value, int length) noexcept nogil:
    cdef size_t at
    for at in range(digits.count + length, digits.count, -1):
        digits.triples[(at - 1) // 3] += value % 10 * ten_to(2 - (at - 1) % 3)
        value //= 10
    digits.count += length


cdef void put_decimals(Encoder* e, Matrix m) noexcept nogil:
    """On `e.decimals`. Other values, zero among them, are listed in a mask."""
    cdef Decimals decimals = e.decimals
    cdef size_t count = count_of(m), room = count * (decimals.digits + 2), total = 0, i
    cdef Matrix counts = matrix_like(&e.pool, m, 4)
    cdef uint8_t* masked = <uint8_t*>grab(&e.pool, count)
    cdef Digits tails = Digits(<uint16_t*>grab_zeroed(&e.pool, 2 * (room // 3 + 1)), 0)
    cdef int32_t* numbers = <int32_t*>counts.data
    cdef DecimalParts parts
    cdef double x
    cdef double* latest = <double*>grab(&e.pool, m.cols * sizeof(double))  # to fill holes with
    if stopped(e):
        return
    for i in range(m.cols):
        latest[i] = decimals.example
    for i in range(count):
        x = number_at(m, i)
        parts = split_decimal(as_decimal(x, decimals.digits, decimals.single), decimals.digits,
                              decimals.knee)
        masked[i] = parts.count < 0
        if masked[i]:
            total += 1
            x = latest[i % m.cols]
            parts = split_decimal(as_decimal(x, decimals.digits, decimals.single), decimals.digits,
                                  decimals.knee)
        latest[i % m.cols] = x
        if parts.count < 0 or tails.count + parts.tail_digits > room:
            e.w.at = e.w.limit
            return
        numbers[i] = ~parts.count if x < 0 else parts.count
        put_digits(&tails, parts.tail, parts.tail_digits)
    if total:
        begin_filled_mask(e, m, masked, total)
    if not stopped(e):
        e.later_nodes |= DECIMALS_NODE
        put_byte(&e.w, NODE_DECIMALS)
        put_byte(&e.w, decimals.single)
        put_byte(&e.w, decimals.digits)
        put_byte(&e.w, decimals.knee + KNEE_BIAS)
        put_varint(&e.w, ceil_div(tails.count, 3))
        put_child(e, put_counts, counts)
        put_child(e, put_unpredicted, Matrix(<uint8_t*>tails.triples, 2, ceil_div(tails.count, 3),
                                             1, UNSIGNED, 0, False, False, 0))
    if total:
        end_filled_mask(e)


cdef void try_decimals(Encoder* e, uint8_t* start, Matrix m, const Sample* s) noexcept nogil:
    cdef int knee
    cdef double cost, least = DBL_MAX
    if not (e.settings.decimals and find_decimals(m, s, &e.decimals)):
        return
    for knee in range(e.decimals.highest_knee, e.decimals.lowest_knee - 1, -1):
        cost = knee_cost(m, e.decimals, knee)
        if cost < least:
            e.decimals.knee, least = knee, cost
    try_instead(e, start, put_decimals, m)
    # The estimate knows nothing of long filters, which need even counts.
    if e.decimals.knee < e.decimals.highest_knee:
        e.decimals.knee = e.decimals.highest_knee
        try_instead(e, start, put_decimals, m)


cdef bint get_decimals(Decoder* d, Matrix m) noexcept nogil:
    cdef int single = get_byte(d.r)
    cdef int digits = get_byte(d.r)
    cdef int knee = get_byte(d.r) - KNEE_BIAS
    cdef size_t triples = get_varint(d.r), used = 0, i
    cdef Matrix counts, tails
    if not (single < 2 and 1 <= digits <= MOST_DIGITS and m.size >= 4
            and triples <= MOST_DIGITS * count_of(m) and get_counts(d, m, &counts)
            and get_new_child(d, &tails, 2, triples, 1)):
        return False
    cdef uint8_t* places = <uint8_t*>grab(&d.pool, 3 * triples)
    if places == NULL:
        return False
    cdef uint16_t triple
    for i in range(triples):
        triple = (<uint16_t*>tails.data)[i]
        if triple > 999:
            return False
        places[3 * i], places[3 * i + 1] = triple // 100, triple // 10 % 10
        places[3 * i + 2] = triple % 10
    cdef uint32_t least = ten_to(count_digits(digits) - 1), count, above
    cdef int64_t full = ten_to(digits - 1), signed_count
    cdef Decimal decimal
    cdef double value
    cdef float rounded
    for i in range(count_of(m)):
        signed_count = value_at(counts, i)
        count = ~signed_count if signed_count < 0 else signed_count
        above = (count - least) // (9 * least) if count >= 10 * least else 0
        if above > 4 * KNEE_BIAS:
            return False
        decimal = Decimal(count - above * 9 * least, knee + <int>above)
        while decimal.significand < full:
            if used == 3 * triples or decimal.exponent < -MOST_POWER_OF_TEN:
                return False
            decimal = Decimal(10 * decimal.significand + places[used], decimal.exponent - 1)
            used += 1
        if not -MOST_POWER_OF_TEN <= decimal.exponent <= MOST_POWER_OF_TEN:
            return False
        value = decimal_value(decimal, single)
        value = -value if signed_count < 0 else value
        rounded = <float>value
        set_value(m, i, bits_of(value) if m.size == 8 else load_le(<uint8_t*>&rounded, 4))
    return ceil_div(used, 3) == triples
