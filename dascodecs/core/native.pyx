"""The core's Python interface. Every call into it releases the GIL."""

import os

from cpython.buffer cimport PyBUF_READ, PyBUF_WRITE
from cpython.bytes cimport PyBytes_AS_STRING
from cpython.memoryview cimport PyMemoryView_FromMemory
from cpython.object cimport PyObject
from cpython.ref cimport Py_XDECREF
from libc.string cimport memcmp

from dascodecs.core.kernels cimport available_kernels, select_kernels

from dascodecs.errors import CorruptFrameError, LimitError, TooNewError, TruncatedFrameError

include "core.pxi"
include "strided.pxi"
include "callbacks.pxi"
include "copies.pxi"
include "levels.pxi"
include "octaves.pxi"


cdef extern from "Python.h":
    PyObject* new_bytes "PyBytes_FromStringAndSize"(const char*, Py_ssize_t) except NULL
    int resize_bytes "_PyBytes_Resize"(PyObject**, Py_ssize_t) except -1


cdef extern from "allocation.h" nogil:
    void expect_allocation "dc_expect_allocation"(size_t size)
    void advise_huge_pages "dc_advise_huge_pages"(void* data, size_t size)


MAX_BYTES = 1 << <object>LIMIT_BITS
MAX_COMPONENTS = MAX_STAGES - 1
MAX_DIM = MAX_STREAMS


def simd_paths():
    """The names of the kernel sets that this CPU can run, fastest first."""
    names = []
    while available_kernels(len(names)):
        names.append(available_kernels(len(names)).name.decode())
    return names


def simd_path():
    """The name of the kernel set in use."""
    return kernels.name.decode()


def use_simd_path(str name):
    """Switch the whole process to the named kernel set; "" is the fastest."""
    if not select_kernels(name.encode()):
        raise ValueError(
            f"DASCODECS_SIMD: this CPU has no path {name!r}; it has {', '.join(simd_paths())}"
        )


use_simd_path(os.environ.get("DASCODECS_SIMD", "").strip().lower())


cdef inline const uint8_t* address(const uint8_t[::1] data) noexcept nogil:
    return &data[0] if data.shape[0] else <const uint8_t*>b""


def crc32c(const uint8_t[::1] data):
    return kernels.crc32c(0, address(data), data.shape[0])


def same_bytes(const uint8_t[::1] a, const uint8_t[::1] b):
    cdef bint same = a.shape[0] == b.shape[0]
    with nogil:
        same = same and memcmp(address(a), address(b), a.shape[0]) == 0
    return same


cdef int check(Status status, const Header* h, size_t size) except -1:
    if status == OK:
        return 0
    if status == NO_MEMORY:
        raise MemoryError("not enough memory for the codec's working buffers")
    if status == NOT_A_FRAME:
        raise CorruptFrameError("not a dascodecs frame: the magic number is missing or damaged")
    if status == TRUNCATED:
        expected = h.length or f"at least {PREFIX_SIZE + CHECKSUM_SIZE}"
        raise TruncatedFrameError(f"frame is truncated: it has {size} of {expected} bytes")
    if status == TRAILING_BYTES:
        raise CorruptFrameError(f"frame is damaged: it has {size} bytes, but records {h.length}")
    if status == BAD_LENGTH:
        raise CorruptFrameError("frame is damaged: its length field is wrong")
    if status == BAD_CHECKSUM:
        raise CorruptFrameError("frame is damaged: its checksum does not match")
    if status == NEW_VERSION:
        raise TooNewError(
            f"frame has format version {h.version}, and this dascodecs reads up to "
            f"{<int>FORMAT_VERSION}: upgrade dascodecs"
        )
    if status == NEW_METHOD:
        raise TooNewError(f"frame uses the unknown method {h.method}: upgrade dascodecs")
    if status == TOO_LARGE:
        shape = tuple([h.shape[i] for i in range(h.ndim)])
        raise LimitError(
            f"shape {shape} of {h.itemsize}-byte items is over the limit of 4 GiB "
            f"({MAX_BYTES} bytes) for one chunk"
        )
    part = "header" if status == BAD_HEADER else "payload"
    raise CorruptFrameError(f"frame is corrupt: its {part} is malformed")


cdef class Layout:
    """What a frame's header says about an array."""

    cdef Header header
    cdef Kind kind
    cdef readonly bytes dtype

    def __init__(self, bytes dtype, size_t itemsize, tuple shape, bint fortran,
                 size_t word_size, bint swapped, int kind):
        cdef Header* h = &self.header
        if word_size not in (1, 2, 4, 8) or itemsize % word_size or len(shape) > MAX_DIMS:
            raise ValueError("inconsistent array layout")
        if len(dtype) > MAX_DTYPE_SIZE:
            raise LimitError(
                f"the dtype takes {len(dtype)} bytes to describe, over the limit of "
                f"{<int>MAX_DTYPE_SIZE}"
            )
        self.dtype, self.kind = dtype, <Kind>kind
        h.dtype, h.dtype_size, h.itemsize = dtype, len(dtype), itemsize
        h.fortran, h.word_size, h.swapped, h.ndim = fortran, word_size, swapped, len(shape)
        for i, length in enumerate(shape):
            h.shape[i] = length
        check(measure_array(h), h, 0)

    @property
    def shape(self):
        return tuple([self.header.shape[i] for i in range(self.header.ndim)])

    @property
    def itemsize(self):
        return self.header.itemsize

    @property
    def nbytes(self):
        return self.header.nbytes

    @property
    def fortran(self):
        return self.header.fortran

    @property
    def word_size(self):
        return self.header.word_size

    @property
    def swapped(self):
        return self.header.swapped

    @property
    def chain_block(self):
        """The bytes that a chain takes at a time."""
        if self.header.nbytes == 0:
            raise ValueError("an empty array has no blocks")
        cdef Words x = words_of(&self.header, NULL, self.kind)
        return chain_block(&x)

    cdef int require_size(self, size_t size) except -1:
        if self.header.word_size == 0 or size != self.header.nbytes:
            raise ValueError(f"expected {self.header.nbytes} bytes, got {size}")
        return 0


def encode(Layout layout not None, const uint8_t[::1] data, int method, tuple options,
           compress=None):
    """The frame for an array, given as its bytes in memory order."""
    cdef Callback callback = Callback(compress)
    cdef Compressor compressor = callback.as_compressor()
    cdef Header h = layout.header
    cdef int values[MAX_OPTIONS]
    cdef Status status
    layout.require_size(data.shape[0])
    for i in range(MAX_OPTIONS):
        values[i] = options[i] if i < len(options) else 0
    h.method = method
    # Encode straight into the result and shrink it: pages past its end are never touched.
    cdef size_t capacity = frame_capacity(&h)
    expect_allocation(capacity * (8 if is_lpc(method) else 1))
    cdef PyObject* frame = new_bytes(NULL, capacity)
    cdef uint8_t* out = <uint8_t*>PyBytes_AS_STRING(<object>frame)
    try:
        with nogil:
            advise_huge_pages(out, capacity)
            status = encode_frame(&h, address(data), layout.kind, values, &compressor, out)
        callback.raise_error()
        check(status, &h, 0)
        resize_bytes(&frame, h.length)
        return <object>frame
    finally:
        Py_XDECREF(frame)


cdef class Frame(Layout):
    """A frame whose checksum and header have been checked."""

    cdef const uint8_t[::1] data
    cdef Reader payload

    def __init__(self, const uint8_t[::1] data):
        cdef Header h
        cdef Status status
        with nogil:
            status = open_frame(address(data), data.shape[0], &h, &self.payload)
        check(status, &h, data.shape[0])
        self.data, self.header, self.dtype = data, h, h.dtype[:h.dtype_size]

    def decode_into(self, uint8_t[::1] out, decompress):
        """Write the array's bytes, in its memory order, to `out`."""
        cdef Callback callback = Callback(decompress)
        cdef Compressor compressor = callback.as_compressor()
        cdef Status status = OK
        self.require_size(out.shape[0])
        if out.shape[0]:
            with nogil:
                status = decode_frame(&self.header, self.payload, &compressor, &out[0])
        callback.raise_error()
        check(status, &self.header, 0)


def measure_chains(const uint8_t[::1] block, size_t word_size, const int[:, ::1] chains,
                   double[:, ::1] results):
    """For each row of stages, padded with 0, put the block's encoded size and work in `results`.

    Sorted rows are quickest, because neighbours share the stages that they begin with.
    """
    cdef size_t count = chains.shape[0], width = chains.shape[1], nbytes = block.shape[0], i
    cdef Status status
    if word_size not in (1, 2, 4, 8) or nbytes % word_size or not 0 < nbytes <= MAX_CHAIN_BLOCK:
        raise ValueError(f"{nbytes} bytes are not a block of {word_size}-byte words")
    if results.shape[0] != count or results.shape[1] != 2 or not 0 < width <= MAX_STAGES + 1:
        raise ValueError("the chains or their results have the wrong shape")
    for i in range(count):
        if chains[i, width - 1] != STAGE_END or not chain_length(&chains[i, 0]):
            raise ValueError(f"row {i} is not a chain")
    if count:
        with nogil:
            status = try_chains(
                &block[0], nbytes, word_size, &chains[0, 0], count, width, &results[0, 0]
            )
        check(status, NULL, 0)
