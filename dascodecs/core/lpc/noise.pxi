# Running and choosing the noise model, whose level gives each column its context for a block of
# rows. Tall blocks are quicker; short ones follow a level that changes from row to row.

cdef enum:
    NEIGHBOURS = 64  # a mode is this flag | log2 of the rows remembered << 3 | log2 of a block's
    COUNTED = 1 << 17  # about how many residuals the tables rest on


cdef struct NoiseState:
    int mode
    size_t row
    Noise noise
    Contexts contexts
    int32_t* steps


cdef inline size_t block_rows(int mode, size_t row, size_t rows) noexcept nogil:
    """The first blocks are short, because the level is still a guess."""
    return min(<size_t>1 << (mode & 7), max(row, <size_t>1), rows - row)


cdef bint start_noise(Pool* pool, NoiseState* s, size_t cols, int mode, int step) noexcept nogil:
    cdef size_t room = ceil_div(cols, STRIP) * STRIP + 2 * BATCH
    cdef float* memory = <float*>grab(pool, (6 * room + STRIP) * sizeof(float))
    if memory == NULL:
        return False
    kernels.word[2].fill(memory, <uint32_t>(step + 121 * 4) << 21, 3 * room + STRIP)
    memory += STRIP
    s.mode, s.row, s.steps = mode, 0, <int32_t*>memory + 3 * room
    s.noise = Noise(cols, memory, memory + room, memory + 2 * room, 0, 0, 0, mode & NEIGHBOURS)
    s.contexts = Contexts(cols, s.steps + room, s.steps + 2 * room)
    kernels.word[2].fill(s.steps, step, room)
    return True


cdef inline void learn_block(NoiseState* s, const int32_t* x, size_t rows) noexcept nogil:
    cdef float height = rows, memory = 1 << (s.mode >> 3 & 7)
    s.row += rows
    s.noise.per_row = <float>1 / height
    # Until there are rows enough to forget, the slow average is a plain mean.
    s.noise.slow_rate = height / max(min(<float>(s.row + 1), memory), height)
    s.noise.fast_rate = height / max(<float>4, height)
    kernels.update_noise(&s.noise, x, rows, s.steps)


cdef int first_step(const int32_t* x, size_t count, size_t cols) noexcept nogil:
    cdef size_t n = min(count, max(2 * cols, <size_t>64)), i
    cdef double level = 0
    for i in range(n):
        level += magnitude(x[i])
    return <int>(4 * rough_log2(level / n + 0.04) + 24)


cdef uint64_t survey_noise(
    NoiseState* s, const int32_t* x, size_t rows, size_t every, uint32_t* counts, uint8_t* steps
) noexcept nogil:
    """Count the codes in every so many blocks, and return their raw bits. Unless `steps` is NULL
    it receives each block's steps."""
    cdef size_t cols = s.noise.cols, height, wait = 0
    cdef uint64_t raw_bits = 0
    memset(counts, 0, (CONTEXTS + 1) * CODES * sizeof(uint32_t))
    while s.row < rows:
        height = block_rows(s.mode, s.row, rows)
        if wait == 0:
            kernels.set_contexts(&s.contexts, s.steps)
            raw_bits += kernels.count_codes(&s.contexts, x, height * cols, counts)
            wait = every
        if steps:
            kernels.word[0].from_int32(s.steps, steps, cols)
            steps += cols
        learn_block(s, x, height)
        x += height * cols
        wait -= 1
    return raw_bits


cdef struct NoiseSample:
    int32_t* x
    size_t rows
    size_t cols
    uint32_t* counts
    double block_price  # in bits a column, for the time that a block takes
    int best_mode
    double best_bits


cdef bint try_noise_mode(
    Pool* pool, NoiseSample* s, int block, int memory, int flag
) noexcept nogil:
    cdef int mode = flag | memory << 3 | block, mark = pool.count
    cdef NoiseState state
    if not start_noise(pool, &state, s.cols, mode, first_step(s.x, s.rows * s.cols, s.cols)):
        return False
    cdef double bits = survey_noise(&state, s.x, s.rows, 1, s.counts, NULL)
    bits += counted_bits(s.counts) + s.block_price * s.cols * s.rows / (1 << block)
    release(pool, mark)
    if bits >= s.best_bits:
        return False
    s.best_mode, s.best_bits = mode, bits
    return True


cdef int choose_noise_mode(
    Pool* pool, Matrix m, const int32_t* x, bint thorough, bint is_narrow, uint32_t* counts
) noexcept nogil:
    """Try modes on a part from the middle. `counts` is scratch."""
    cdef size_t wanted = min(max(count_of(m) // (4 if thorough else 64), <size_t>8192), 1UL << 20)
    cdef size_t cols = min(m.cols, max(wanted // 192 // BATCH, <size_t>2) * BATCH)
    cdef size_t rows = min(m.rows, wanted // cols), row
    cdef NoiseSample s = NoiseSample(
        <int32_t*>grab_zeroed(pool, (rows * cols + BATCH) * sizeof(int32_t)), rows, cols, counts,
        0 if thorough else 0.05 + 4.0 / m.cols, 0, 1e300)
    cdef int block, memory, tall = 3 if m.cols >= 48 else 4
    if s.x == NULL:
        return 0
    x += (m.rows - rows) // 2 * m.cols + (m.cols - cols) // 2
    for row in range(rows):
        memcpy(s.x + row * cols, x + row * m.cols, cols * sizeof(int32_t))
    if is_narrow and not thorough:  # its rows are too short to be quick in any mode
        s.block_price = 0.06
    # Sensors keep their own steady level; fields vary quickly, together with their neighbours.
    try_noise_mode(pool, &s, tall, tall + 2, 0)
    if thorough:
        for block in range(0, 3, 2):
            for memory in range(block + 1, 8):
                try_noise_mode(pool, &s, block, memory, 0)
                try_noise_mode(pool, &s, block, memory, NEIGHBOURS)
    elif try_noise_mode(pool, &s, 1, 3, NEIGHBOURS):
        try_noise_mode(pool, &s, 0, 1, NEIGHBOURS)
        try_noise_mode(pool, &s, 1, 2, NEIGHBOURS)
    elif try_noise_mode(pool, &s, 2, 4, 0):
        try_noise_mode(pool, &s, 1, 3, 0)
    if is_narrow and not thorough:  # for spikes, and for samples that are held
        try_noise_mode(pool, &s, 2, 7, 0)
        try_noise_mode(pool, &s, 0, 6, 0)
        try_noise_mode(pool, &s, 0, 1, 0)
        try_noise_mode(pool, &s, 0, 3, NEIGHBOURS)
    if not thorough and s.best_bits < 2.5 * rows * cols:
        # Among so few bits a small saving is a large share, which is worth the time.
        s.best_bits -= 0.75 * s.block_price * rows * cols / (1 << (s.best_mode & 7))
        s.block_price /= 4
        try_noise_mode(pool, &s, 0, 1, 0)
    return s.best_mode
