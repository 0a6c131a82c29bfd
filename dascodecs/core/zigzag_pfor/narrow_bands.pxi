# A shortcut through the bands of a narrow matrix of 16-bit words. Uses Pfor from layout.pxi.
# The last band is left to the caller, since the kernels run over the end of theirs.

cdef inline bint has_narrow_shortcut(const Pfor* s, size_t start, size_t end) noexcept nogil:
    return (kernels.pack_bands != NULL and s.size == 2 and start < end
            and s.plan.cols <= BAND_COLS and not (s.plan.cols >= GROUP and is_from_left(s)))


cdef inline bint is_from_left(const Pfor* s) noexcept nogil:
    return s.plan.prediction == FROM_LEFT and s.plan.shift == 0


cdef inline Bands bands_of(const PforPlan* plan) noexcept nogil:
    return Bands(plan.cols, plan.prediction & FROM_ABOVE, plan.prediction & FROM_LEFT, plan.shift,
                 origin(plan, plan.prediction))


cdef size_t put_narrow_bands(Pfor* s, Writer* w, size_t start, size_t end) noexcept nogil:
    """Write some of the bands between two words, and return the word that comes next."""
    cdef Bands plan = bands_of(&s.plan)
    cdef size_t band = GROUP * s.plan.cols, bands
    while has_narrow_shortcut(s, start + band, end) and not is_full(w):
        bands = min((end - start) // band - 1, RUN // band)
        w.at = kernels.pack_bands(&plan, <uint16_t*>s.data + start, bands, w.at)
        start += bands * band
    return start


cdef size_t get_narrow_bands(Pfor* s, Reader* r, size_t start, size_t end) noexcept nogil:
    cdef Bands plan = bands_of(&s.plan)
    cdef size_t band = GROUP * s.plan.cols, longest = 1 + s.plan.cols + 2 * band + SLACK
    if not has_narrow_shortcut(s, start + band, end) or remaining(r) < longest:
        return start
    return start + band * kernels.unpack_bands(
        &plan, &r.at, r.end - longest, (end - start) // band - 1, <uint16_t*>s.data + start)
