# The entropy coder's tables: how often each symbol occurs in each context.

cdef enum:
    CODES = 256  # in a context; code 0 is the escape, and code c the symbol c - 128
    SLOTS = 1 << PRECISION
    TABLE_WORTH = 600  # samples; a context with fewer shares its neighbour's table


cdef double counted_bits(const uint32_t* counts) noexcept nogil:
    """The entropy of the codes of all contexts, with a guess at what escapes add."""
    cdef double bits = 0, total
    cdef int context, code
    for context in range(CONTEXTS):
        total = 0
        for code in range(CODES):
            if counts[code]:
                total += counts[code]
                bits += 1 - counts[code] * rough_log2(counts[code])
        bits += total * rough_log2(total) + 12.0 * counts[0] if total else 0
        counts += CODES
    return bits


cdef double surprise_share(const uint32_t* counts) noexcept nogil:
    """The share of residuals over five times their level: none, in steady Gaussian noise."""
    cdef size_t surprises = 0, total = 1
    cdef int context, code, reach
    for context in range(CONTEXTS):
        # The level in symbols is (4 + context % 4) / 4 times a power of two, at most 2.
        reach = 5 * (4 + context % 4) >> (8 - min(context // 4, 7))
        for code in range(CODES):
            total += counts[code]
            surprises += counts[code] if not -reach - 1 <= code - 128 <= reach + 1 else 0
        counts += CODES
    return <double>surprises / total


cdef void normalise(uint32_t* counts, size_t total, uint16_t* frequencies) noexcept nogil:
    """Frequencies that sum to SLOTS. A symbol too rare to earn a slot goes through the escape."""
    cdef uint8_t used[CODES]
    cdef int code, i, best, n = 0, missing = SLOTS, step
    cdef double gain, most
    counts[0] += 1  # the counts may be a sample, so any symbol can still occur
    total += 1
    for code in range(1, CODES):
        if counts[code] < total // (6 * SLOTS) + (total > 4 * TABLE_WORTH) + 1:
            counts[0] += counts[code]
            counts[code] = 0
    for code in range(CODES):
        frequencies[code] = 0
        if counts[code]:
            frequencies[code] = max((<uint64_t>counts[code] * SLOTS + total // 2) // total, 1)
            missing -= frequencies[code]
            used[n] = code
            n += 1
    while missing:
        step, most, best = 1 if missing > 0 else -1, -1e300, 0
        for i in range(n):
            gain = step * <double>counts[used[i]] / (frequencies[used[i]] + 0.5 * step)
            if gain > most and frequencies[used[i]] + step:
                most, best = gain, used[i]
        frequencies[best] += step
        missing -= step


cdef inline int frequency_code_order(uint32_t before) noexcept nogil:
    return (bit_length(before) + 1) * 5 // 8


cdef void put_frequencies(Writer* w, Bits* b, const uint16_t* frequencies) noexcept nogil:
    """The escape's, the first code in use, then changes until the slots are spent."""
    cdef int code = 1, before = 0, left = SLOTS - frequencies[0]
    put_golomb(w, b, frequencies[0], 0)
    if left == 0:
        return
    while not frequencies[code]:
        code += 1
    put_bits(w, b, code, 8)
    while left:
        put_golomb(w, b, zigzag(frequencies[code] - before), frequency_code_order(before))
        before = frequencies[code]
        left -= before
        code += 1


cdef void put_tables(Writer* w, const uint32_t* counts, uint32_t* table) noexcept nogil:
    """Write the tables for these counts, and fill in the kernel's, which may replace them."""
    cdef Bits b = Bits(0, 0)
    cdef uint32_t merged[CODES]
    cdef uint16_t frequencies[CODES]
    cdef size_t totals[CONTEXTS]
    cdef size_t total, left = 0
    cdef int first = 0, end, context, code, slot
    for context in range(CONTEXTS):
        totals[context] = 0
        for code in range(CODES):
            totals[context] += counts[context * CODES + code]
        left += totals[context]
    while first < CONTEXTS:
        memset(merged, 0, sizeof(merged))
        total, end = 0, first
        while end < CONTEXTS and (total < TABLE_WORTH or left < TABLE_WORTH):
            for code in range(CODES):
                merged[code] += counts[end * CODES + code]
            total += totals[end]
            left -= totals[end]
            end += 1
        normalise(merged, total, frequencies)
        put_golomb(w, &b, end - first - 1, 0)
        put_frequencies(w, &b, frequencies)
        slot = 0
        for code in range(CODES):
            if code and frequencies[code]:
                merged[code] = <uint32_t>frequencies[code] << 16 | slot
            else:
                merged[code] = <uint32_t>1 << 31 | <uint32_t>frequencies[0] << 16
            slot += frequencies[code]
        for context in range(first, end):
            memcpy(table + context * CODES, merged, sizeof(merged))
        first = end
    kernels.word[2].fill(table + CONTEXTS * CODES, SLOTS << 16, CODES)
    flush_bits(w, &b)


cdef bint get_table(Reader* r, Bits* b, uint32_t* table) noexcept nogil:
    cdef int32_t frequency = get_golomb(r, b, 0), slot = 0, code = 0, i
    cdef uint32_t entry
    while 0 <= frequency <= SLOTS - slot and code < CODES and not r.failed:
        entry = <uint32_t>(code ^ 128) << 24 | frequency << 12
        for i in range(frequency):
            table[slot + i] = entry + i
        slot += frequency
        if slot == SLOTS:
            return True
        if code == 0:
            code, frequency = <int32_t>get_bits(r, b, 8) - 1, 0
            if code < 0:
                return False
        code += 1
        frequency += unzigzag(get_golomb(r, b, frequency_code_order(frequency)))
    return False


cdef bint get_tables(Reader* r, uint32_t* table) noexcept nogil:
    cdef Bits b = Bits(0, 0)
    cdef size_t first = 0, end, context
    while first < CONTEXTS:
        end = first + 1 + get_golomb(r, &b, 0)
        if end > CONTEXTS or not get_table(r, &b, table + first * SLOTS):
            return False
        for context in range(first + 1, end):
            memcpy(table + context * SLOTS, table + first * SLOTS, SLOTS * sizeof(uint32_t))
        first = end
    for context in range(SLOTS):  # the padding's context leaves a state as it is
        table[CONTEXTS * SLOTS + context] = SLOTS << 12 | context
    return True
