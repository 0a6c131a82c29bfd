"""Fast nodes put together field by field, with every head and arithmetic that wraps."""

import itertools

import numpy as np

from tests.common import build_frame, packed, varint
from tests.golden.assembled import filters, stored
from tests.reference.fields import ceil_div, cut
from tests.reference.lpc.fast import PREFIX_CODES

IN_PIECES = 105


def cases():
    """(name, frame) for each."""
    for name, dtype, shape, changes in [
        ("every-head", "i2", (19, 106), {"heads": range(106)}),
        ("two-bands", "i2", (256 + 70, 3), {"heads": [IN_PIECES, 3, 0, 100, IN_PIECES, 77]}),
        ("one-word", "i2", (1, 1), {}),
        ("bytes", "i1", (33, 17), {}),
        ("all-low-bits", "i4", (9, 5), {"dropped": 16}),
        ("some-low-bits", "i4", (9, 5), {"dropped": 3}),
        *((f"order-{n}", "i2", (20, 18), {"order": n}) for n in (0, 1, 4, 5, 8, 9)),
    ]:
        yield f"assembled-fast-{name}", frame(dtype, shape, **changes)


def frame(dtype, shape, method=9, **changes):
    """The node's `fields` for a shape. Other keywords replace a field with bytes."""
    options = {name: changes.pop(name) for name in ("heads", "dropped", "order") if name in changes}
    node = b"".join((fields(shape, **options) | changes).values())
    return build_frame(
        method, f"<{dtype}", shape, varint(shape[1]) + varint(shape[0]) + b"\x0f" + node
    )


def fields(shape, heads=(20,), dropped=0, order=16):
    """A node with random taps and residuals. `heads` are used in turn."""
    rng, (rows, columns) = np.random.default_rng(0), shape
    heads = np.resize(heads, (ceil_div(rows, 256), columns))
    side, symbols = _blocks(rng, heads.tolist(), rows)
    codes, states = _code_stream(symbols)
    return {
        "low_bits": bytes([dropped]) + packed(rng.integers(0, 2**16, rows * columns), dropped),
        "across": _stage(rng, columns, order),
        "down": _stage(rng, columns, order),
        "side": len(side).to_bytes(4, "little") + side,
        "codes": varint(len(codes)) + codes,
        "states": np.array(states, "<u2").tobytes(),
        "head_node": stored(heads, 1),
    }


def _stage(rng, columns, order):
    strips = ceil_div(columns, 16)
    data = filters((strips, 11, rng.integers(-(2**15), 2**15, order).tolist()))
    for strip in range(strips):
        corrected, mask = (order, b"") if strip % 2 else (order // 2, rng.bytes(2))
        widths, shifts = rng.integers(0, 16, (2, corrected)).tolist()
        data += bytes([corrected | 128 * bool(mask)]) + mask
        data += bytes(width | shift << 4 for width, shift in zip(widths, shifts, strict=True))
        data += rng.bytes(2 * sum(widths))
    return data


def _blocks(rng, heads, rows):
    """The side stream; and each symbol's state, length and bits."""
    side, symbols, piece_heads = b"", [], itertools.cycle([9, 0, 104, 1, 50])
    for band, height in zip(heads, cut(rows, 256), strict=True):
        for column_head in band:
            in_pieces = column_head == IN_PIECES
            for i, count in enumerate(cut(height, 64 if in_pieces else 256)):
                head = next(piece_heads) if in_pieces else column_head
                side += bytes([head] * in_pieces)
                if head:
                    code = PREFIX_CODES[(head - 1) % 8]
                    chosen = rng.permutation(np.arange(count) % len(code)).tolist()
                    symbols += [((64 * i + r) % 128, *code[s]) for r, s in enumerate(chosen)]
                    side += rng.bytes(ceil_div(count * (head - 1 >> 3), 8))
                    for _ in range(chosen.count(len(code) - 1)):
                        side += varint(int(rng.integers(2**62)) >> int(rng.choice([0, 46, 57])))
    return side, symbols


def _code_stream(symbols):
    stream, states = [], [256] * 128
    for lane, length, bits in reversed(symbols):
        if states[lane] << length >= 2**16:
            stream.append(states[lane] & 255)
            states[lane] >>= 8
        states[lane] = states[lane] << length | bits
    return bytes(reversed(stream)), states
