/* Moving the rows of a chunk to and from where they lie far apart. */
#include <errno.h>
#include <stdint.h>
#include <string.h>
#include <unistd.h>
#ifdef __SSE2__
#include <emmintrin.h>
#endif

/* memcpy past the cache, which spares fetching each line that is about to be overwritten. */
static inline void dc_stream(uint8_t *out, const uint8_t *in, size_t size)
{
    size_t done = 0;
#ifdef __SSE2__
    size_t head = -(uintptr_t)out & 63;
    if (size >= head + 64) {
        memcpy(out, in, head);
        for (done = head; done + 64 <= size; done += 64)
            for (size_t i = done; i < done + 64; i += 16)
                _mm_stream_si128((__m128i *)(out + i), _mm_loadu_si128((const __m128i *)(in + i)));
    }
#endif
    memcpy(out + done, in + done, size - done);
}

/* Other threads are sure to see what was streamed only after this. */
static inline void dc_end_streaming(void)
{
#ifdef __SSE2__
    _mm_sfence();
#endif
}

/* Returns 0, an errno, or -1 if the file ends early. */
static inline int dc_read_at(int descriptor, uint8_t *out, size_t size, int64_t offset)
{
    while (size) {
        ssize_t count = pread(descriptor, out, size, offset);
        if (count > 0)
            out += count, offset += count, size -= count;
        else if (count == 0 || errno != EINTR)
            return count ? errno : -1;
    }
    return 0;
}
