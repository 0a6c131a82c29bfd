# The kernel table; kernels/kernels.h documents each entry.
from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t


cdef extern from "kernels.h" nogil:
    enum: SLACK "DC_SLACK"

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

    ctypedef struct Kernels "dc_kernels":
        const char* name
        uint32_t crc32c(uint32_t crc, const uint8_t* data, size_t n) nogil
        void group_widths(const uint16_t* x, uint8_t* widths, size_t groups) nogil
        void pack_groups(const uint16_t* x, const uint8_t* widths, uint8_t* out,
                         size_t groups) nogil
        void unpack_groups(const uint8_t* x, const uint8_t* widths, uint16_t* out,
                           size_t groups) nogil
        size_t unpack_widths(const uint8_t* x, int lowest, uint8_t* widths, size_t groups) nogil
        void (*unpack_columns)(const uint8_t* x, const uint8_t* widths, uint16_t* left,
                               uint16_t* out, size_t stride, size_t groups) nogil
        WordKernels word[4]

    const Kernels* kernels "dc_active"
    const Kernels* available_kernels "dc_available"(int i)
    bint select_kernels "dc_select"(const char* name)
