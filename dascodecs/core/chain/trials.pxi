# Trying many chains on one block. A chain reuses the stages it shares with the one before it.

cdef struct Partial:
    # A block after some stages.
    uint8_t* data
    size_t nbytes
    size_t size  # of a value
    size_t head  # bytes that the reducers' lengths take
    double work


cdef enum:
    WORTH_A_SURVEY = 7  # LZ reducers on the same bytes


cdef double stage_work(int stage, size_t size, size_t read, size_t written) noexcept nogil:
    """A model of the encoder's time, in about nanoseconds; a clock would not be repeatable."""
    cdef int component = stage & 15, number = stage >> 4
    cdef double values = read // size, kept = written // size, lookup
    if component >= STAGE_LZA:
        lookup = (1.4 + 0.8 * (1 << (component - STAGE_LZA))) * (0.6 + 0.4 * size)
        # A short context among bytes matches often, and for no length worth the branch.
        return 0.4 * values + kept * lookup * (1 + 1.2 / (number * number) if size == 1 else 1)
    if component == STAGE_RLE:
        return 0.8 * read
    if component == STAGE_ZE:
        return 0.8 * values + 0.1 * read
    if component == STAGE_DIM:
        if number * size >= 16 or size == 1 and number in (2, 4, 8):
            return 0.14 * read
        return 0.7 * values
    return 0.4 * read if component == STAGE_BIT else 0.09 * read


cdef inline int shared_stages(const int* a, const int* b) noexcept nogil:
    cdef int n = 0
    while a[n] == b[n] and a[n] != STAGE_END:
        n += 1
    return n


cdef inline bint ends_in_match(const int* stages, int i) noexcept nogil:
    return stages[i] & 15 >= STAGE_LZA and stages[i + 1] == STAGE_END


cdef bint deserves_survey(const int* stages, int i, size_t rows, size_t width) noexcept nogil:
    """Whether enough of the `rows` from this chain on end in an LZ after its first `i` stages."""
    cdef size_t row, matchers = 0
    for row in range(rows):
        if shared_stages(stages, stages + row * width) < i:
            break
        matchers += ends_in_match(stages + row * width, i)
    return matchers >= WORTH_A_SURVEY


cdef Status try_chains(
    const uint8_t* data, size_t block, size_t size, const int* chains, size_t count, size_t width,
    double* results
) noexcept nogil:
    """Each row of `chains` is a valid chain. Its result is the encoded block's bytes, and work."""
    cdef Partial steps[MAX_STAGES + 1]
    cdef uint8_t* buffers[MAX_STAGES + 1]
    cdef Survey survey
    cdef Pool pool
    cdef const int* stages
    cdef Partial step
    cdef size_t row, written
    cdef int i, done = 0, surveyed = -1
    memset(&pool, 0, sizeof(pool))
    for i in range(<int>width):
        buffers[i] = grab_stage_buffer(&pool, stage_capacity(block))
    grab_survey(&pool, &survey, stage_limit(block))
    if pool.exhausted:
        release(&pool, 0)
        return NO_MEMORY
    memcpy(buffers[0], data, block)
    steps[0] = Partial(buffers[0], block, size, 0, 0.2 * block)
    for row in range(count):
        stages = chains + row * width
        i = min(done, shared_stages(stages, stages - width)) if row else 0
        surveyed = surveyed if surveyed <= i else -1
        step, done = steps[i], i
        while stages[i] != STAGE_END and step.nbytes <= stage_limit(block):
            if stages[i] == STAGE_CUT:
                step.size = 1
            elif stages[i] != STAGE_NUL:
                if step.size == 1 and ends_in_match(stages, i) and surveyed != i:
                    if deserves_survey(stages, i, count - row, width):
                        take_survey(survey, step.data, step.nbytes)
                        surveyed = i
                if surveyed == i and ends_in_match(stages, i):
                    written = surveyed_size(&survey, stages[i], step.data, step.nbytes)
                    step.data = NULL
                else:
                    written = apply_stage(
                        stages[i], step.size, step.data, step.nbytes, buffers[i + 1]
                    )
                    step.data = buffers[i + 1]
                step.work += stage_work(stages[i], step.size, step.nbytes, written)
                step.head += varint_size(written) if is_reducer(stages[i]) else 0
                step.nbytes = written
            i += 1
            if step.data:
                steps[i], done = step, i
        results[2 * row] = min(step.head + step.nbytes, block + 1)
        results[2 * row + 1] = step.work
    release(&pool, 0)
    return OK
