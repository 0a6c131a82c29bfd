# The kernel table; kernels/kernels.h documents each entry.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from dascodecs.core.fast_kernels cimport FastKernels
from dascodecs.core.shaping_kernels cimport ShapingKernels


cdef extern from "kernels.h" nogil:
    enum:
        SLACK "DC_SLACK"
        PATCHED_HIGH_WIDTH "DC_PATCHED_HIGH_WIDTH"
        BAND "DC_BAND"
        BAND_COLS "DC_BAND_COLS"
        STRIP "DC_STRIP"
        MAX_ORDER "DC_MAX_ORDER"
        TAP_SHIFT "DC_TAP_SHIFT"
        RESTORE "DC_RESTORE"
        NARROW "DC_NARROW"
        FIRST_ROWS "DC_FIRST_ROWS"
        CONTEXTS "DC_CONTEXTS"
        TAIL "DC_TAIL"
        BATCH "DC_BATCH"
        PRECISION "DC_PRECISION"

    ctypedef struct Bands "dc_bands":
        size_t cols
        bint above, left
        int shift
        uint16_t origin

    ctypedef struct Lanes "dc_lanes":
        uint32_t bits[8]
        uint32_t counts[8]
        const uint8_t* destination

    ctypedef struct Ring "dc_ring":
        uint32_t* lines
        size_t stride, line

    ctypedef struct Rows "dc_rows":
        const void* past
        const int32_t* samples
        size_t rows, cols

    ctypedef struct FourLines "dc_four_lines":
        double* at
        Py_ssize_t step, lag

    ctypedef struct Systems "dc_systems":
        double upper[MAX_ORDER][MAX_ORDER + 5][4]
        double pivots[MAX_ORDER][4]
        double inverse_pivots[MAX_ORDER][4]
        double errors[MAX_ORDER + 1][4]
        double taps[MAX_ORDER][4]
        double excess[4]
        size_t order

    ctypedef struct Noise "dc_noise":
        size_t cols
        float* level
        float* slow
        float* fast
        float per_row, slow_rate, fast_rate
        bint neighbours

    ctypedef struct Contexts "dc_contexts":
        size_t cols
        int32_t* first_slot
        int32_t* raw_bits

    ctypedef struct Rans "dc_rans":
        uint32_t states[BATCH]
        const uint32_t* table
        uint8_t* at
        int32_t* escapes
        int32_t* escapes_end
        uint8_t* limit
        uint8_t* tail
        bint overrun

    ctypedef struct Grid "dc_grid":
        int zeros, mantissa, kept, knee

    ctypedef struct WordKernels "dc_word_kernels":
        void fill(void* out, uint64_t value, size_t n) nogil
        void swap_bytes(const void* x, void* out, size_t n) nogil
        uint64_t differing_bits(const void* x, uint64_t reference, size_t n) nogil
        void transpose(const void* x, size_t x_stride, void* out, size_t out_stride,
                       size_t rows, size_t cols) nogil
        void subtract(const void* a, const void* b, void* out, size_t n) nogil
        void accumulate(void* x, size_t lag, size_t n) nogil
        void fold(const void* a, const void* b, int shift, void* out, size_t n) nogil
        void unfold(const void* x, int shift, uint64_t base, void* out, size_t n) nogil
        uint64_t unfold_sum(const void* x, int shift, uint64_t start, void* out, size_t n) nogil
        void unfold_groups(void* x, int shift, size_t groups) nogil
        void split_signs(void* x, uint8_t* signs, size_t n) nogil
        void join_signs(void* x, const uint8_t* signs, size_t n) nogil
        void get_limb(const void* x, int limb, uint16_t mask, uint16_t* out, size_t n) nogil
        void put_limb(const uint16_t* x, int limb, void* out, size_t n) nogil
        size_t count_wider(const void* x, int width, size_t n) nogil
        size_t find_wider(const void* x, int width, uint8_t* positions, void* highs,
                          size_t n) nogil
        size_t patch(void* x, int width, const uint8_t* positions, const void* highs,
                     size_t n) nogil
        void split_streams(const uint8_t* x, uint8_t* out, size_t n) nogil
        void join_streams(const uint8_t** streams, uint8_t* out, size_t n) nogil
        uint8_t* xor_pack(Lanes* lanes, const void* a, const void* b, uint16_t* counts,
                          uint8_t* out, size_t n) nogil
        const uint8_t* xor_unpack(Lanes* lanes, const uint16_t* counts, const uint8_t* x,
                                  const void* b, void* out, size_t n) nogil
        void to_int32(const void* x, int32_t* out, size_t n) nogil
        void from_int32(const int32_t* x, void* out, size_t n) nogil
        void narrow_strip(const int32_t* x, size_t x_stride, void* out, size_t out_stride,
                          size_t rows, size_t cols) nogil
        void to_int64(const void* x, int64_t* out, size_t n) nogil
        void from_int64(const int64_t* x, void* out, size_t n) nogil
        void to_floats(const void* x, float* out, size_t n) nogil
        void add_scaled(const void* x, float scale, float* out, size_t n) nogil
        void add(void* x, const void* b, size_t n) nogil
        void multiply_add(void* x, const void* a, const void* b, size_t n) nogil
        size_t split_floats(const Grid* grid, const void* x, int32_t* counts, uint8_t* tails,
                            size_t n) nogil
        size_t join_floats(const Grid* grid, const int32_t* counts, const uint8_t* tails,
                           void* out, size_t n) nogil
        size_t mark_floats(const void* x, uint64_t limit, const int64_t* fills, uint8_t* marks,
                           size_t n) nogil

    ctypedef struct Kernels "dc_kernels":
        const char* name
        uint32_t crc32c(uint32_t crc, const uint8_t* data, size_t n) nogil
        void group_widths(const uint16_t* x, uint8_t* widths, size_t groups) nogil
        void pack_groups(const uint16_t* x, const uint8_t* widths, uint8_t* out,
                         size_t groups) nogil
        void unpack_groups(const uint8_t* x, const uint8_t* widths, uint16_t* out,
                           size_t groups) nogil
        size_t unpack_widths(const uint8_t* x, int lowest, uint8_t* widths, size_t groups) nogil
        size_t pack_widths(uint8_t* widths, size_t groups, uint8_t* out, int* lowest) nogil
        void (*fold_columns)(const uint16_t* x, size_t stride, const uint16_t* base,
                             uint16_t* codes, uint8_t* widths, size_t groups,
                             const char* ahead) nogil
        void (*unpack_columns)(const uint8_t* x, const uint8_t* widths, uint16_t* left,
                               uint16_t* out, size_t stride, size_t groups,
                               const char* ahead) nogil
        uint8_t* (*pack_bands)(const Bands* b, const uint16_t* x, size_t bands, uint8_t* out) nogil
        size_t (*unpack_bands)(const Bands* b, const uint8_t** x, const uint8_t* limit,
                               size_t bands, uint16_t* out) nogil
        uint16_t (*survey_patched)(const uint16_t* x, uint16_t* wider) nogil
        uint8_t* (*pack_patched)(const uint16_t* x, size_t width, size_t count, size_t high_width,
                                 uint8_t* out) nogil
        bint (*unpack_patched)(const uint8_t* x, size_t width, size_t count, size_t high_width,
                               uint16_t* out) nogil
        size_t shorten(const uint8_t* x, size_t n, const uint8_t* symbols, int bits,
                       uint8_t* codes, uint8_t* escapes) nogil
        size_t lengthen(const uint8_t* codes, size_t n, const uint8_t* symbols, int bits,
                        const uint8_t* escapes, uint8_t* out) nogil
        void filter_line(int32_t* x, size_t n, Ring* ring, const void* taps, size_t order,
                         int mode) nogil
        void filter_strip(int32_t* x, size_t stride, size_t rows, size_t width, uint32_t* history,
                          const uint32_t* taps, int depth, int mode) nogil
        void (*filter_two_strips)(int32_t* x, size_t stride, size_t rows, uint32_t* history,
                                  const uint32_t* taps, size_t most, const uint8_t* depths,
                                  int mode) nogil
        void filter_rows(const Rows* x, const uint32_t* taps, size_t most, const uint8_t* depths,
                         int32_t* out, int mode) nogil
        void (*restore_pairs)(const int32_t* x, size_t stride, size_t rows, size_t width,
                              Ring ring, const uint32_t* taps, const uint8_t* depths,
                              uint16_t* out, size_t out_stride) nogil
        bint fits_int16(const void* x, size_t n) nogil
        void correlate(const float* x, size_t stride, size_t rows, size_t lag_stride, size_t lags,
                       float* out) nogil
        void window_strip(const int32_t* x, size_t stride, size_t rows, const float* window,
                          float* out) nogil
        void weigh_rows(float* x, size_t stride, size_t rows, size_t cols, float* scratch) nogil
        void correlate_precisely(const int32_t* x, size_t stride, size_t rows, const float* window,
                                 double* scratch, size_t lags, double* out) nogil
        void correlate_rows(const float* x, size_t stride, size_t rows, size_t cols, size_t lags,
                            double* out, size_t out_stride) nogil
        void factor_systems(Systems* s, FourLines c, size_t order, double floor,
                            double ridge) nogil
        void round_taps(Systems* s, const double* orders, const double* scales, double limit) nogil
        void pool_lanes(FourLines lines, const double* weights, size_t side, FourLines to) nogil
        void scale_counts(const void* counts, double scale, void* out, size_t n) nogil
        void scale_columns(const void* counts, const double* scales, const double* offsets,
                           void* out, size_t size, size_t n) nogil
        void count_steps(const void* x, double inverse, void* counts, size_t n) nogil
        void sort_keys(int64_t* keys, int64_t* spare, size_t n) nogil
        void transpose_bits(uint8_t* planes) nogil
        size_t commonest_byte(const uint8_t* x, size_t n, uint8_t* value, uint32_t* places) nogil
        void update_noise(const Noise* noise, const int32_t* x, size_t rows, int32_t* steps) nogil
        void set_contexts(const Contexts* contexts, const int32_t* steps) nogil
        uint64_t count_codes(const Contexts* contexts, const int32_t* x, size_t n,
                             uint32_t* counts) nogil
        void rans_encode(Rans* rans, const Contexts* contexts, const int32_t* x, size_t n) nogil
        void rans_decode(Rans* rans, const Contexts* contexts, int32_t* out, size_t n) nogil
        FastKernels fast
        ShapingKernels shaping
        WordKernels word[4]
        void (*levels[4])(const void* x, size_t stride, size_t rows, size_t cols, double* rms,
                          double* peak) nogil

    const Kernels* kernels "dc_active"
    const Kernels* available_kernels "dc_available"(int i)
    bint select_kernels "dc_select"(const char* name)
