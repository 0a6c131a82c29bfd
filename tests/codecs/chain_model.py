"""The components of docs/format-chain.md, slowly, on lists of ints of `bits` bits."""

import numpy as np

from tests.common import varint

CODES = ["", "|", "NUL", "BIT", "ROT", "DIM", "SWP", "LVs", "LVx", "ZE", "RLE", "LZa", "LZb", "LZc"]
REDUCERS = ["ZE", "RLE", *(f"LZ{ways}{n}" for ways in "abc" for n in range(1, 8))]
COMPONENTS = [
    *("NUL", "BIT", "SWP", "LVs", "LVx"),
    *(f"ROT{n}" for n in range(1, 8)),
    *(f"DIM{n}" for n in (1, 2, 3, 4, 5, 7, 8, 12, 16, 71, 5000)),
    *REDUCERS,
]


def split(word):
    name = word.rstrip("0123456789")
    return name, int(word[len(name) :] or 0)


def transpose_bits(x, bits):
    out = list(x)
    for start in range(0, len(x) - bits + 1, bits):
        rows = [format(value, f"0{bits}b") for value in x[start : start + bits]]
        out[start : start + bits] = [int("".join(column), 2) for column in zip(*rows, strict=True)]
    return out


def drop_zeros(x, bits):
    groups = [x[start : start + bits] for start in range(0, len(x), bits)]
    bitmap = [sum(1 << i for i, value in enumerate(group) if value) for group in groups]
    return bitmap + [value for value in x if value]


def pack_runs(x, bits):
    most, out, i = 2 ** (bits // 2) - 1, [], 0
    while i < len(x):
        start = i + 1
        while start < len(x) and x[start] == x[i] and start - i <= most:
            start += 1
        end = start
        while end < len(x) and x[end : end + 2] != [x[end]] * 2 and end - start < most:
            end += 1
        out += [(start - i - 1) * (most + 1) + end - start, x[i], *x[start:end]]
        i = end
    return out


def pack_matches(x, bits, ways, context):
    if len(x) > 65536:
        return [
            v for part in (x[:65536], x[65536:]) for v in pack_matches(part, bits, ways, context)
        ]
    table, out, resume = {}, [], 0
    for i, value in enumerate(x):
        slot = value if bits == 8 else value * 0x9E3779B97F4A7C15 % 2**64 * (8192 // ways) >> 64
        bucket = table.get(slot, [0] * ways)
        table[slot] = [i, *bucket[:-1]]
        if i < resume:
            continue
        out.append(value)
        for p in bucket:
            if p >= context and x[p - context : p + 1] == x[i - context : i + 1]:
                n, most = 0, min(len(x) - i - 1, 2**bits - 1)
                while n < most and x[i + 1 + n] == x[p + 1 + n]:
                    n += 1
                out.append(n)
                resume = i + 1 + n
                break
    return out


def apply(word, x, bits):
    name, n = split(word)
    pairs, turn = list(zip(x, [0, *x], strict=False)), n * bits // 8
    return {
        "NUL": lambda: x,
        "BIT": lambda: transpose_bits(x, bits),
        "ROT": lambda: [(v << turn | v >> bits - turn) % 2**bits for v in x],
        "DIM": lambda: [v for stream in range(min(n, len(x))) for v in x[stream::n]],
        "SWP": lambda: [
            int.from_bytes(v.to_bytes(bits // 8, "little"), "big") if i % 2 else v
            for i, v in enumerate(x)
        ],
        "LVs": lambda: [(v - before) % 2**bits for v, before in pairs],
        "LVx": lambda: [v ^ before for v, before in pairs],
        "ZE": lambda: drop_zeros(x, bits),
        "RLE": lambda: pack_runs(x, bits),
        "LZa": lambda: pack_matches(x, bits, 1, n),
        "LZb": lambda: pack_matches(x, bits, 2, n),
        "LZc": lambda: pack_matches(x, bits, 4, n),
    }[name]()


def head(spec, block=65536):
    """The start of a payload."""
    stages = [CODES.index(name) + 16 * n for name, n in map(split, spec.split())]
    return b"".join(map(varint, [*stages, 0, block]))


def coded_block(spec, data, size):
    """A block of bytes, of words of `size` bytes, as the encoder writes it."""
    lengths, out = b"", data
    for word in spec.split():
        if word == "|":
            size = 1
            continue
        values = np.frombuffer(out, f"<u{size}").tolist()
        out = np.array(apply(word, values, 8 * size), f"<u{size}").tobytes()
        if len(out) > 2 * len(data):
            return b"\0" + data
        lengths += varint(len(out)) if word in REDUCERS else b""
    return lengths + out if len(lengths + out) <= len(data) else b"\0" + data
