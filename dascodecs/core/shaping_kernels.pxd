# NoiseBounded's part of the kernel table; kernels/shaping_kernels.h documents each entry.
from libc.stdint cimport int32_t, uint32_t


cdef extern from "kernels.h" nogil:
    enum:
        TILE_LANES "DC_STRIP"
        SEGMENT "DC_SEGMENT"
        HOP "DC_HOP"
        OCTAVES "DC_OCTAVES"
        SERIES "DC_SERIES"
        FEEDBACK_TAPS "DC_FEEDBACK_TAPS"
        TYPE_U8 "DC_U8"
        TYPE_F32 "DC_F32"
        TYPE_F64 "DC_F64"

    ctypedef struct Powers "dc_powers":
        float at[OCTAVES][SERIES]

    ctypedef struct Quantiser "dc_quantiser":
        int type
        size_t width
        double scale
        double step[TILE_LANES]
        double inverse[TILE_LANES]
        double offset[TILE_LANES]
        double lowest[TILE_LANES]
        double highest[TILE_LANES]
        double taps[FEEDBACK_TAPS][TILE_LANES]
        int32_t used[TILE_LANES]
        double latest[TILE_LANES]
        float peak[TILE_LANES]

    ctypedef struct ShapingKernels "dc_shaping_kernels":
        void load_tile(const void* x, int type, size_t stride, size_t rows, size_t width,
                       double* tile) nogil
        void tile_range(const double* tile, size_t rows, double limit, double* low,
                        double* high) nogil
        void centre_tile(const double* tile, const double* centre, double scale, float* out) nogil
        void segment_powers(const float* tile, size_t width, float* edge, Powers* out) nogil
        void mean_powers(const Powers* segments, const int32_t* counts, size_t n, Powers* out) nogil
        void quiet_powers(const Powers* segments, const int32_t* counts, size_t n, int32_t* spare,
                          Powers* out) nogil
        void design_feedback(const double* allowed, double* taps, double* variance) nogil
        void quantise(Quantiser* q, const double* tile, size_t rows, bint has_gaps,
                      int32_t* counts, float* errors) nogil
        void store_counts(const int32_t* counts, size_t rows, size_t width, void* out, size_t size,
                          size_t stride) nogil
        void apply_steps(void* x, size_t size, size_t rows, size_t cols, const int32_t* steps,
                         uint32_t base) nogil
