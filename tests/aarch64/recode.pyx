# A program made of the core alone. For each frame on its input, it answers with the decoded bytes
# and with the frame that it encodes them to. A message is a letter, a u32 size, and the bytes.
from libc.stdio cimport fflush, fread, fwrite, stdin, stdout
from libc.stdlib cimport exit

from dascodecs.core.kernels cimport select_kernels

include "core.pxi"


cdef void send(char letter, const void* data, uint32_t size) noexcept nogil:
    fwrite(&letter, 1, 1, stdout)
    fwrite(&size, 4, 1, stdout)
    fwrite(data, 1, size, stdout)
    fflush(stdout)


cdef uint8_t* receive(uint32_t* size) noexcept nogil:
    if fread(size, 4, 1, stdin) != 1:
        exit(0)
    cdef uint8_t* data = <uint8_t*>malloc(size[0])
    fread(data, 1, size[0], stdin)
    return data


# The general compressors belong to Python, so the other end of the pipe runs them.
cdef bint compress(
    void* context, const uint8_t* data, size_t n, uint8_t* out, size_t room, size_t* size
) noexcept nogil:
    cdef uint32_t length
    send(c"c", data, n)
    cdef uint8_t* result = receive(&length)
    size[0] = length
    memcpy(out, result, length if length < room else 0)
    free(result)
    return True


cdef bint decompress(
    void* context, int name, const uint8_t* data, size_t size, uint8_t* out, size_t n
) noexcept nogil:
    cdef uint32_t[2] wanted = [name, n]
    send(c"w", wanted, sizeof(wanted))
    send(c"d", data, size)
    cdef uint8_t* result = receive(wanted)
    memcpy(out, result, n)
    free(result)
    return True


cdef public int main() noexcept nogil:
    cdef Compressor compressor = Compressor(NULL, compress, decompress)
    cdef Header h
    cdef Reader payload
    cdef uint32_t size
    cdef int* wishes  # the method, the kind of the words, and the options
    cdef uint8_t* frame
    cdef uint8_t* data
    cdef uint8_t* again
    select_kernels(NULL)
    while True:
        wishes = <int*>receive(&size)
        frame = receive(&size)
        if open_frame(frame, size, &h, &payload) != OK:
            return 1
        data, again = <uint8_t*>malloc(h.nbytes), <uint8_t*>malloc(frame_capacity(&h))
        if decode_frame(&h, payload, &compressor, data) != OK:
            return 2
        send(c"D", data, h.nbytes)
        h.method = wishes[0]
        if encode_frame(&h, data, <Kind>wishes[1], wishes + 2, &compressor, again) != OK:
            return 3
        send(c"E", again, h.length)
        free(wishes)
        free(frame)
        free(data)
        free(again)
