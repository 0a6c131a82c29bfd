# Working memory that is freed in the reverse order of its allocation.

cdef extern from "sanitizer.h" nogil:
    void forbid "dc_forbid"(void* data, size_t size)


cdef enum:
    POOL_BLOCKS = 256


cdef struct Pool:
    void* blocks[POOL_BLOCKS]
    size_t totals[POOL_BLOCKS + 1]  # bytes in the blocks before each
    int count
    size_t allowance  # bytes; 0 for no limit
    bint exhausted  # sticky, so one check serves several allocations
    bint refused  # and the cause was a limit, not the system


cdef void* grab(Pool* pool, size_t size) noexcept nogil:
    """`size` bytes and SLACK more, aligned to a cache line; or NULL."""
    cdef uint8_t* block = NULL
    cdef size_t total = pool.totals[pool.count] + size
    pool.refused |= pool.count == POOL_BLOCKS or 0 < pool.allowance < total
    if not (pool.refused or pool.exhausted):
        block = <uint8_t*>malloc(size + SLACK + 63)
    if block == NULL:
        pool.exhausted = True
        return NULL
    pool.blocks[pool.count] = block
    pool.count += 1
    pool.totals[pool.count] = total
    cdef size_t skip = -<size_t>block & 63
    forbid(block, skip)
    forbid(block + skip + size + SLACK, 63 - skip)
    return block + skip


cdef void* grab_zeroed(Pool* pool, size_t size) noexcept nogil:
    cdef void* block = grab(pool, size)
    if block:
        memset(block, 0, size + SLACK)
    return block


cdef void release(Pool* pool, int count) noexcept nogil:
    """Free all but the first `count` blocks."""
    while pool.count > count:
        pool.count -= 1
        free(pool.blocks[pool.count])
