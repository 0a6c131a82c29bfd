"""format-lpc.md, "Side information"."""

from typing import NamedTuple

from tests.reference.fields import Bits, require


def golomb(bits, k):
    zeros = 0
    while not bits.take(1):
        zeros += 1
    require(zeros + k <= 28, "z + k <= 28")
    return bits.take(zeros + k) + 2 ** (zeros + k) - 2**k


def _signed(code):
    return code >> 1 ^ -(code & 1)


def change(bits, k, previous):
    return previous + _signed(golomb(bits, k))


class Filter(NamedTuple):
    """Tap `i` is `q[i - 1] / 2**shift`."""

    q: list[int]
    shift: int


def _expected_tap(previous, i, shift):
    if i > len(previous.q):
        return 0
    q = previous.q[i - 1]
    magnitude = abs(q) << shift >> previous.shift
    if magnitude >= 2**23:
        return 0
    return -magnitude if q < 0 else magnitude


def read_filters(reader, count):
    """The filter of each of `count` lines."""
    require(count <= 2**17, "filters cover at most 2^17 lines")
    bits, u = Bits(reader), [0] * 33
    lines = order = shift = 0
    previous, filters = Filter([], 0), []
    while len(filters) < count:
        lines, order = change(bits, 0, lines), change(bits, 1, order)
        require(1 <= lines <= count - len(filters), "a filter serves some of the lines left")
        require(0 <= order <= 32, "an order is at most 32")
        if order:
            shift = change(bits, 0, shift)
            require(0 <= shift <= 11, "a shift is at most 11")
        u[0], q = u[1], []
        for i in range(1, order + 1):
            u[i] = golomb(bits, ((u[i - 1] + u[i]) >> 2).bit_length())
            q.append(_expected_tap(previous, i, shift) + _signed(u[i]))
            require(abs(q[-1]) < 2**23, "|q| < 2^23")
        previous = Filter(q, shift)
        filters += [previous] * lines
    return filters
