"""format-lpc.md: the slabs, and "Nodes"."""

import numpy as np

from tests.reference import zigzag_pfor
from tests.reference.fields import ceil_div, cut, require, unsigned, wrap
from tests.reference.lpc import entropy, fast, floats, marks, predictor
from tests.reference.lpc.side_information import read_filters

# The tags that only some methods have.
FAST_TAG, GAIN_TAGS, STEPS_TAG, DECIMALS_TAG = 15, {16, 17}, 18, 19


def decode(reader, count, size, later_tags=()):
    return decode_matrix(reader, count, size, later_tags).ravel()


def decode_matrix(reader, count, size, later_tags):
    columns, height = reader.varint(), reader.varint()
    require(columns > 0 and count % columns == 0, "C divides N")
    require(1 <= height * columns <= 2**24, "1 <= H C <= 2^24")
    slabs = [
        Tree(reader, rows * columns, later_tags).node(size, rows, columns)
        for rows in cut(count // columns, height)
    ]
    return np.concatenate(slabs)


class Tree:
    """The nodes of one slab."""

    def __init__(self, reader, count, later_tags):
        self.later_tags = later_tags
        self.reader, self.depth, self.budget = reader, 0, 128 * (count + 256)

    def node(self, size, rows, columns):
        if rows * columns == 0:
            return np.zeros((rows, columns), "i8")
        self.depth += 1
        self.budget -= rows * columns + 256
        require(self.depth <= 40 and self.budget >= 0, "the tree is within its limits")
        tag = self.reader.u8()
        require(tag < FAST_TAG or tag in self.later_tags, "the method has the tag")
        words = KINDS[tag](self, size, rows, columns)
        self.depth -= 1
        return wrap(words, size).reshape(rows, columns)


def constant(tree, size, rows, columns):
    return np.full(rows * columns, tree.reader.word(size))


def stored(tree, size, rows, columns):
    return tree.reader.words(rows * columns, size)


def pfor(tree, size, rows, columns):
    return zigzag_pfor.decode(tree.reader, rows * columns, size)


def entropy_coded(tree, size, rows, columns):
    require(size <= 4, "an entropy node has S <= 4")
    stages = predictor.read(tree.reader, rows, columns)
    return predictor.restore(entropy.residuals(tree, rows, columns), *stages)


def mark_coded(tree, size, rows, columns):
    require(size <= 4, "a marks node has S <= 4")
    stages = predictor.read(tree.reader, rows, columns)
    return predictor.restore(marks.residuals(tree.reader, rows, columns), *stages)


def affine(tree, size, rows, columns):
    child_size, step, base = tree.reader.u8(), tree.reader.varint(), tree.reader.word(size)
    require(child_size in (1, 2, 4, 8), "s is a word size")
    return base + wrap(np.uint64(step), 8) * tree.node(child_size, rows, columns)


def wide(tree, size, rows, columns):
    shift = tree.reader.u8()
    require(size == 8 and shift < 64, "a wide node has S = 8 and a shift under 64")
    low = tree.node(size, rows, columns)
    return low + (tree.node(4, rows, columns) << shift)


def offsets(tree, size, rows, columns):
    return tree.node(size, 1, columns) + tree.node(size, rows, columns)


def difference(tree, size, rows, columns):
    first, steps = tree.node(size, 1, columns), tree.node(size, rows - 1, columns)
    return np.concatenate([first, steps]).cumsum(axis=0)


def segments(tree, size, rows, columns):
    width, length = tree.reader.varint(), tree.reader.varint()
    require(width > 0 and rows * columns % width == 0, "W divides n")
    items = rows * columns // width
    require(1 <= length <= items, "1 <= L <= M")
    count = ceil_div(items, length)
    child = tree.node(size, length, count * width).reshape(length, count, width)
    return child.transpose(1, 0, 2).reshape(-1, width)[:items]


def planes(tree, size, rows, columns):
    height = tree.reader.varint()
    require(size <= 4 and height > 0 and rows % height == 0, "S <= 4, and P divides R")
    count = rows // height
    stage = predictor.Stage(read_filters(tree.reader, count), narrow=False)
    first, others = tree.node(4, height, columns), tree.node(4, rows - height, columns)
    residuals = np.concatenate([first, others]).reshape(count, height * columns)
    return predictor.restore_across(residuals.T, stage).T


def mask(tree, size, rows, columns):
    count = rows * columns
    period, pairs, kept_columns = (tree.reader.varint() for _ in range(3))
    require(period > 0 and count % period == 0, "the period divides n")
    require(1 <= pairs <= period, "pairs is from 1 to the period")
    runs = unsigned(tree.node(4, pairs, 2), 4).astype("i8").ravel()
    require(runs.sum() == period, "the runs sum to the period")
    masked = np.tile(np.repeat([False, True] * pairs, runs), count // period)
    total = int(masked.sum())
    masked_words = tree.node(size, total, 1).ravel()
    if kept_columns == 0:
        words = tree.node(size, rows, columns).ravel()
    else:
        require(kept_columns <= count and (count - total) % kept_columns == 0, "c divides n - t")
        words = np.zeros(count, "i8")
        words[~masked] = tree.node(size, (count - total) // kept_columns, kept_columns).ravel()
    words[masked] = masked_words
    return words


def table(tree, size, rows, columns):
    count = tree.reader.varint()
    require(1 <= count <= rows * columns, "a table has from 1 to n entries")
    entries, numbers = tree.node(size, count, 1).ravel(), tree.node(4, rows, columns)
    require(numbers.min() >= 0 and numbers.max() < count, "each count numbers an entry")
    return entries[numbers]


def factors(tree, size, rows, columns):
    bases, steps = tree.node(size, 1, columns), tree.node(size, 1, columns)
    return bases + steps * tree.node(size, rows, columns)


def steps(tree, size, rows, columns):
    require(size <= 4, "a steps node has S <= 4")
    base, sizes = tree.reader.word(size), tree.node(4, 1, columns)
    return base + ((tree.node(size, rows, columns) * sizes + 128) >> 8)


KINDS = [
    constant,
    stored,
    pfor,
    entropy_coded,
    mark_coded,
    affine,
    wide,
    offsets,
    difference,
    segments,
    planes,
    mask,
    table,
    floats.lattice,
    floats.grid,
    fast.node,
    floats.gains,
    factors,
    steps,
    floats.decimals,
]
