# FastLPC's part of the kernel table; kernels/fast_kernels.h documents each entry.
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int16_t, uint8_t, uint16_t, uint32_t, uint64_t


cdef extern from "kernels.h" nogil:
    enum:
        COLUMNS "DC_STRIP"
        TALL "DC_TALL"
        PITCH "DC_PITCH"
        PIECE_ROWS "DC_PIECE"
        FAST_ORDER "DC_FAST_ORDER"
        STATES "DC_STATES"
        PREFIX_CODES "DC_PREFIX_CODES"
        MAX_SHIFT "DC_MAX_SHIFT"

    ctypedef struct StripTaps "dc_strip_taps":
        uint32_t pairs[FAST_ORDER + 1][COLUMNS]
        size_t order

    ctypedef struct CodedBlock "dc_block":
        int head
        uint64_t escapes[TALL >> 6]

    ctypedef struct Covariances "dc_covariances":
        float* at
        ptrdiff_t i_stride, j_stride

    ctypedef struct Factors "dc_factors":
        float upper[FAST_ORDER][FAST_ORDER][COLUMNS]
        float right[FAST_ORDER][COLUMNS]
        float inverse_pivots[FAST_ORDER][COLUMNS]
        float errors[FAST_ORDER + 1][COLUMNS]

    ctypedef struct FastKernels "dc_fast_kernels":
        uint32_t magnitude_bits(const void* x, size_t n) nogil
        void split_words(const void* x, size_t n, int dropped, void* top, uint16_t* low) nogil
        void join_words(const void* top, const uint16_t* low, size_t n, int dropped, void* x) nogil
        void load_pairs(const void* x, size_t stride, size_t rows, uint32_t* pairs) nogil
        void store_pairs(const uint32_t* pairs, size_t rows, void* x, size_t stride) nogil
        void predict_across(const StripTaps* taps, const uint32_t* left, const uint32_t* x,
                            uint32_t* out, size_t rows, size_t width) nogil
        void restore_across(const StripTaps* taps, const uint32_t* left, uint32_t* x, size_t rows,
                            size_t width) nogil
        void predict_down(const StripTaps* taps, uint32_t* history, const uint32_t* pairs,
                          uint16_t* lines, size_t rows) nogil
        void restore_down(const StripTaps* taps, uint32_t* history, const uint16_t* lines,
                          uint32_t* pairs, size_t rows) nogil
        void fold_line(uint16_t* line, size_t rows, uint32_t* totals) nogil
        void split_block(CodedBlock* block, const uint16_t* line, size_t rows, uint32_t total,
                         uint8_t* symbols, uint8_t* low_bits) nogil
        uint8_t* push_block(int head, const uint8_t* symbols, size_t rows, uint16_t* states,
                            uint8_t* out) nogil
        const uint8_t* pull_block(CodedBlock* block, const uint8_t* x, const uint8_t* low_bits,
                                  uint16_t* states, uint16_t* line, size_t rows) nogil
        void measure_across(const float* x, size_t stride, size_t rows, size_t cols,
                            float* band) nogil
        void measure_down(const int16_t* window, size_t rows, size_t order, Covariances sums) nogil
        void pool_columns(Covariances each, const float* weights, size_t order,
                          Covariances sums) nogil
        void factor(Covariances sums, const float* base, size_t base_order, size_t solved,
                    float floor, size_t width, Factors* out) nogil
