"""format.md, "Conventions".

Words of every size are held sign-extended in int64 arrays, whose arithmetic wraps modulo 2^64.
"""

import struct

import numpy as np


class Refused(ValueError):
    """The frame is corrupt, truncated, too new or too large."""


def require(condition, rule):
    if not condition:
        raise Refused(f"the frame breaks this rule: {rule}")


def wrap(values, size):
    """The low `size` bytes of each value, read as signed."""
    return np.asarray(values).astype(f"i{size}").astype("i8")


def unsigned(values, size):
    return np.asarray(values).astype(f"u{size}").astype("u8")


def unzigzag(codes):
    codes = np.asarray(codes).astype("u8")
    return (codes >> np.uint64(1)).astype("i8") ^ -(codes & np.uint64(1)).astype("i8")


def ceil_div(a, b):
    return -(-a // b)


def cut(total, length):
    """The lengths of the parts of `total` things, the last one shorter."""
    for start in range(0, total, length):
        yield min(length, total - start)


def unpack(data, count, width):
    bits = np.unpackbits(np.frombuffer(data, "u1"), count=count * width, bitorder="little")
    return bits.reshape(count, width).astype("i8") @ (1 << np.arange(width, dtype="i8"))


class Reader:
    """Reads whole-byte fields in order."""

    def __init__(self, data):
        self.data, self.at = bytes(data), 0

    def bytes(self, count):
        require(count <= len(self.data) - self.at, "it does not end inside a field")
        self.at += count
        return self.data[self.at - count : self.at]

    def uint(self, size):
        return int.from_bytes(self.bytes(size), "little")

    def u8(self):
        return self.uint(1)

    def float64(self):
        return struct.unpack("<d", self.bytes(8))[0]

    def varint(self):
        value = 0
        for shift in range(0, 70, 7):
            byte = self.u8()
            value |= (byte & 127) << shift
            if byte < 128:
                break
        require(byte < 128 and value < 2**64, "a varint has at most 10 bytes and is under 2^64")
        return value

    def words(self, count, size):
        return np.frombuffer(self.bytes(count * size), f"<i{size}").astype("i8")

    def word(self, size):
        return int(self.words(1, size)[0])

    def packed(self, count, width):
        return unpack(self.bytes(ceil_div(count * width, 8)), count, width)

    def finish(self):
        require(self.at == len(self.data), "no bytes are left over")


class Bits:
    """A stream of bits, lowest first. Dropping it skips the padding of its last byte."""

    def __init__(self, reader):
        self.reader, self.held, self.count = reader, 0, 0

    def take(self, count):
        while self.count < count:
            self.held |= self.reader.u8() << self.count
            self.count += 8
        value = self.held & ((1 << count) - 1)
        self.held >>= count
        self.count -= count
        return value
