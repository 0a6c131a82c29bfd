# The LPCMark leaf: residuals as bit planes, with the commonest byte of a plane written once.

cdef enum:
    MARK_BLOCK = 128  # residuals of one column
    PLANE = MARK_BLOCK // 8


cdef void to_planes(const uint32_t* codes, int width, uint8_t* planes) noexcept nogil:
    cdef uint8_t streams[4 * MARK_BLOCK]
    cdef int k
    kernels.word[2].split_streams(<const uint8_t*>codes, streams, MARK_BLOCK)
    for k in range((width + 7) // 8):
        kernels.word[3].split_streams(streams + k * MARK_BLOCK, planes + k * MARK_BLOCK, PLANE)
        kernels.transpose_bits(planes + k * MARK_BLOCK)


cdef void from_planes(uint8_t* planes, int width, uint32_t* codes) noexcept nogil:
    """Planes from `width` up must be zero."""
    cdef uint8_t streams[4 * MARK_BLOCK]
    cdef int k, used = (width + 7) // 8
    for k in range(used):
        kernels.transpose_bits(planes + k * MARK_BLOCK)
        join_concatenated(planes + k * MARK_BLOCK, 8, streams + k * MARK_BLOCK, PLANE)
    memset(streams + used * MARK_BLOCK, 0, (4 - used) * MARK_BLOCK)
    join_concatenated(streams, 4, <uint8_t*>codes, MARK_BLOCK)


cdef void put_mark_block(Writer* w, const uint32_t* codes, size_t n, int width) noexcept nogil:
    cdef uint8_t planes[32 * PLANE]
    cdef uint8_t* plane
    cdef uint8_t* marks_at = w.at
    cdef uint8_t common
    cdef size_t words = ceil_div(n, 8), flag_bytes = ceil_div(words, 8)
    cdef uint32_t marks = 0, flags, others
    cdef int i
    to_planes(codes, width, planes)
    w.at += (width + 7) // 8
    for i in range(width):
        plane = planes + (width - 1 - i) * PLANE
        if kernels.commonest_byte(plane, words, &common, &flags) <= 1 + flag_bytes:
            memcpy(w.at, plane, PLANE)
            w.at += words
            continue
        marks |= 1U << i
        put_byte(w, common)
        memcpy(w.at, &flags, 2)
        w.at += flag_bytes
        others = flags ^ ((1U << words) - 1)
        while others:
            put_byte(w, plane[trailing_zeros(others)])
            others &= others - 1
    for i in range((width + 7) // 8):
        marks_at[i] = <uint8_t>(marks >> 8 * i)


cdef bint get_mark_block(Reader* r, uint32_t* codes, size_t n, int width) noexcept nogil:
    cdef uint8_t planes[32 * PLANE]
    cdef uint8_t spare[4 + 32 * (PLANE + 3) + SLACK]
    cdef uint8_t* plane
    cdef const uint8_t* start = peek(r, sizeof(spare) - SLACK, spare)
    cdef const uint8_t* at = start + (width + 7) // 8
    cdef size_t words = ceil_div(n, 8)
    cdef uint32_t marks = load_le(start, 4), others
    cdef int i
    memset(planes + width * PLANE, 0, (-width & 7) * PLANE)
    for i in range(width):
        plane = planes + (width - 1 - i) * PLANE
        if not marks >> i & 1:
            memcpy(plane, at, PLANE)
            at += words
            continue
        memset(plane, at[0], PLANE)
        others = ~<uint32_t>load_le(at + 1, 2) & ((1U << words) - 1)
        at += 1 + ceil_div(words, 8)
        while others:
            plane[trailing_zeros(others)] = at[0]
            at += 1
            others &= others - 1
    from_planes(planes, width, codes)
    return take(r, at - start) != NULL


cdef void put_marks(Encoder* e, Matrix m, const int32_t* residuals) noexcept nogil:
    cdef const WordKernels* k = kernels_for(4)
    cdef int32_t tile[STRIP * MARK_BLOCK]
    cdef int32_t zeros[MARK_BLOCK]
    cdef uint32_t codes[MARK_BLOCK]
    cdef size_t row, col, line, n, lines
    cdef int width, fewest = 8 * m.size if e.settings.keep_empty_planes else 0
    memset(zeros, 0, sizeof(zeros))
    for row from 0 <= row < m.rows by MARK_BLOCK:
        n = min(m.rows - row, <size_t>MARK_BLOCK)
        memset(codes, 0, sizeof(codes))
        for col from 0 <= col < m.cols by STRIP:
            if is_full(&e.w):
                return
            lines = min(m.cols - col, <size_t>STRIP)
            prefetch_strip(residuals + row * m.cols, m.cols, col, 4)
            prefetch_strip(residuals + (row + BAND) * m.cols, m.cols, col, 4)
            k.transpose(residuals + row * m.cols + col, m.cols, tile, MARK_BLOCK, n, lines)
            for line in range(lines):
                k.fold(tile + line * MARK_BLOCK, zeros, 0, codes, n)
                width = max(bit_length(k.differing_bits(codes, 0, n)), fewest)
                put_byte(&e.w, width)
                put_mark_block(&e.w, codes, n, width)


cdef bint get_marks(Decoder* d, Matrix m, Cascade* cascade) noexcept nogil:
    cdef const WordKernels* k = kernels_for(4)
    cdef uint32_t tile[STRIP * MARK_BLOCK]
    cdef size_t row, col, line, n, lines, top, height
    cdef int width
    cdef int32_t strip[BAND * STRIP]
    memset(strip, 0, sizeof(strip))
    for row from 0 <= row < m.rows by MARK_BLOCK:
        n = min(m.rows - row, <size_t>MARK_BLOCK)
        for col from 0 <= col < m.cols by STRIP:
            lines = min(m.cols - col, <size_t>STRIP)
            for line in range(lines):
                width = get_byte(d.r)
                if width > 32 or not get_mark_block(d.r, tile + line * MARK_BLOCK, n, width):
                    return False
            for top from 0 <= top < n by BAND:
                height = min(n - top, <size_t>BAND)
                for line in range(lines):
                    k.unfold(tile + line * MARK_BLOCK + top, 0, 0, cascade.tile + line * BAND, BAND)
                # Blocks are columns, as the stage across wants them; only the stage down does not.
                if cascade.depths[col // STRIP]:
                    k.transpose(cascade.tile, BAND, strip, STRIP, lines, height)
                    filter_down(cascade, strip, STRIP, row + top, col, lines, height, RESTORE)
                    restore_strip(cascade, strip, STRIP, row + top, col, height, m.data)
                else:
                    restore_tile(cascade, row + top, col, height, m.data)
    return True
