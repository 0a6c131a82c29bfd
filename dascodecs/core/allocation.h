/* Hints that keep page faults out of the encoder's time. Neither changes any result. */
#include <stdint.h>
#include <stdlib.h>
#ifdef __linux__
#include <sys/mman.h>
#endif

/* glibc maps fresh pages for any block larger than the largest it has seen freed (up to 32 MiB).
 * A frame shrinks before it is freed, so alone it would never raise that mark, and every call
 * would fault its pages in again. Freeing one untouched block of the size raises it. */
static void dc_expect_allocation(size_t size)
{
#ifdef __GLIBC__
    static size_t largest; /* guarded by the GIL */
    size = size < (31u << 20) ? size : (31u << 20);
    if (size > largest) {
        void *volatile block = malloc(size + 8192);
        free(block);
        largest = size;
    }
#endif
}

static void dc_advise_huge_pages(void *data, size_t size)
{
#ifdef MADV_HUGEPAGE
    size_t skip = -(uintptr_t)data & 4095;
    if (size >= (31u << 20))
        madvise((char *)data + skip, size - skip, MADV_HUGEPAGE);
#endif
}
