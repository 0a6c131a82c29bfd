# Running and choosing the noise model, whose level picks each residual's context.

cdef enum:
    SPAN = 2048  # residuals in one call of a kernel
    LEAST_LAG = 2 * BATCH  # the encoder's; a shorter one would stall the decoder
    NEIGHBOURS = 8  # a flag beside the rate's three bits


cdef struct NoiseModel:
    size_t lag
    int mode  # the slow average moves 2^-(mode & 7) of the way
    int first_step  # the level to start from


cdef struct NoiseState:
    NoiseModel model
    Noise noise
    float* averages
    size_t capacity  # of each average, after its lag + 1 earlier entries
    size_t used
    size_t done


cdef bint start_noise(Pool* pool, NoiseState* s, NoiseModel model) noexcept nogil:
    cdef size_t lead = ceil_div(model.lag + 1, BATCH) * BATCH
    cdef uint32_t level = <uint32_t>(model.first_step + 121 * 4) << 21
    s.model, s.capacity, s.used, s.done = model, max(<size_t>SPAN, 2 * lead), 0, 0
    s.averages = <float*>grab(pool, 2 * (lead + s.capacity) * sizeof(float))
    if s.averages == NULL:
        return False
    kernels.word[2].fill(s.averages, level, lead)
    kernels.word[2].fill(s.averages + lead + s.capacity, level, lead)
    s.noise.lag, s.noise.neighbours = model.lag, model.mode & NEIGHBOURS
    return True


cdef size_t next_span(NoiseState* s, size_t wanted) noexcept nogil:
    """Point `s.noise` at the next residuals, and return how many of `wanted` it covers."""
    cdef size_t lead = ceil_div(s.model.lag + 1, BATCH) * BATCH
    cdef float* slow = s.averages + lead
    cdef float* fast = slow + s.capacity + lead
    if s.used == s.capacity:
        memcpy(slow - lead, slow + s.used - lead, lead * sizeof(float))
        memcpy(fast - lead, fast + s.used - lead, lead * sizeof(float))
        s.used = 0
    cdef size_t n = min(wanted, s.capacity - s.used, <size_t>SPAN)
    # The first rows move the average further, as a running mean would.
    cdef int rate_bits = min(bit_length(s.done // s.model.lag + 1), s.model.mode & 7)
    if rate_bits < s.model.mode & 7:
        n = min(n, ceil_div(((1 << rate_bits) - 1) * s.model.lag, BATCH) * BATCH - s.done)
    s.noise.slow, s.noise.fast = slow + s.used, fast + s.used
    s.noise.rate = <float>1 / (1 << rate_bits)
    s.used += n
    s.done += n
    return n


cdef NoiseModel noise_model(const int32_t* x, size_t count, size_t cols, int mode) noexcept nogil:
    cdef size_t lag = ceil_div(LEAST_LAG, cols) * cols, n = min(count, 2 * lag), i
    cdef double level = 0
    for i in range(n):
        level += magnitude(x[i])
    return NoiseModel(lag, mode, <int>(4 * rough_log2(level / n + 0.04) + 24))


cdef bint count_codes(
    Pool* pool, NoiseModel model, const int32_t* x, size_t count, uint16_t* codes, uint8_t* shifts,
    uint32_t* counts
) noexcept nogil:
    """Classify whole batches of residuals, and count their codes."""
    cdef NoiseState state
    cdef size_t n, i
    cdef int mark = pool.count
    if not start_noise(pool, &state, model):
        return False
    memset(counts, 0, CONTEXTS * CODES * sizeof(uint32_t))
    while count:
        n = next_span(&state, count)
        kernels.classify(&state.noise, x, n, codes, shifts)
        for i in range(0, n, 4):
            counts[codes[i]] += 1
            counts[codes[i + 1]] += 1
            counts[codes[i + 2]] += 1
            counts[codes[i + 3]] += 1
        x += n
        codes += n
        shifts += n
        count -= n
    release(pool, mark)
    return True


cdef struct NoiseSample:
    const int32_t* x
    size_t count
    size_t cols
    uint16_t* codes
    uint8_t* shifts
    uint32_t* counts
    int best_mode
    double best_bits


cdef bint try_noise_mode(Pool* pool, NoiseSample* s, int mode) noexcept nogil:
    cdef uint32_t raw_bits = 0
    cdef size_t i
    if not count_codes(pool, noise_model(s.x, s.count, s.cols, mode), s.x, s.count, s.codes,
                       s.shifts, s.counts):
        return False
    for i in range(s.count):
        raw_bits += s.shifts[i]
    cdef double bits = raw_bits + counted_bits(s.counts)
    if bits >= s.best_bits:
        return False
    s.best_mode, s.best_bits = mode, bits
    return True


cdef int choose_noise_mode(
    Pool* pool, Matrix m, const int32_t* x, bint thorough, uint16_t* codes, uint8_t* shifts,
    uint32_t* counts
) noexcept nogil:
    """Try modes on a block from the middle. The buffers are scratch."""
    cdef size_t wanted = min(max(count_of(m) // (4 if thorough else 32), <size_t>8192), 1UL << 20)
    cdef size_t cols = min(m.cols, max(wanted // 192, <size_t>LEAST_LAG))
    cdef size_t rows = min(m.rows, wanted // cols), row
    cdef int32_t* block = <int32_t*>grab(pool, rows * cols * sizeof(int32_t))
    cdef NoiseSample s = NoiseSample(block, rows * cols // BATCH * BATCH, cols, codes, shifts,
                                     counts, 5, 1e300)
    cdef int mode
    if block == NULL or s.count == 0:
        return s.best_mode
    x += (m.rows - rows) // 2 * m.cols + (m.cols - cols) // 2
    for row in range(rows):
        memcpy(block + row * cols, x + row * m.cols, cols * sizeof(int32_t))
    # Sensors keep their own steady level; fields vary quickly, together with their neighbours.
    try_noise_mode(pool, &s, 5)
    if thorough:
        for mode in range(1, 8):
            try_noise_mode(pool, &s, mode)
            try_noise_mode(pool, &s, NEIGHBOURS | mode)
    elif try_noise_mode(pool, &s, NEIGHBOURS | 3):
        if try_noise_mode(pool, &s, NEIGHBOURS | 2):
            try_noise_mode(pool, &s, NEIGHBOURS | 1)
    elif try_noise_mode(pool, &s, 4):
        try_noise_mode(pool, &s, 3)
    return s.best_mode
