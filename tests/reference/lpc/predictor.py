"""format-lpc.md, "Predictor"."""

import numpy as np

from tests.reference.fields import require, wrap
from tests.reference.lpc.side_information import read_filters


class Stage:
    """A list of filters and its arithmetic. `taps[i - 1, line]` is `a[i]`, or 0 past the order."""

    def __init__(self, filters, narrow):
        self.narrow = narrow
        self.order = max(len(each.q) for each in filters)
        self.taps = np.zeros((self.order, len(filters)), "f4")
        for line, (q, shift) in enumerate(filters):
            self.taps[: len(q), line] = np.array(q) / 2**shift
        if narrow:
            require(((self.taps >= -16) & (self.taps < 16)).all(), "narrow taps are in [-16, 16)")

    def predict(self, taps, history):
        """Row `i - 1` of the arguments holds `a[i]` and `v[i]`."""
        if self.narrow:
            total = ((2048 * taps).astype("i8") * wrap(history, 2)).sum(axis=0)
            return wrap(1024 + total, 4) >> 11
        total = np.full(history.shape[1], 2**-12, "f4")
        for product in (taps * history.astype("f4"))[::-1]:
            total += product
        total = np.rint(total).astype("f8")
        return np.where(abs(total) < 2**31, total, -(2**31)).astype("i8")


def read(reader, rows, columns):
    """The stages across and down."""
    flags = reader.u8()
    require(flags < 4, "the predictor's other flags are 0")
    across = Stage(read_filters(reader, columns), narrow=flags & 1)
    down = Stage(read_filters(reader, columns), narrow=flags & 2)
    require(down.order < rows, "the orders down are under R")
    return across, down


def restore(residuals, across, down):
    return restore_across(_restore_down(residuals, down), across)


def _restore_down(residuals, stage):
    y = residuals.copy()
    for r in range(1, len(y)):
        above = y[np.maximum(r - 1 - np.arange(stage.order), 0)]
        y[r] = wrap(y[r] + stage.predict(stage.taps, above), 4)
    return y


def restore_across(y, stage):
    order = stage.order
    x = np.concatenate([np.zeros((order, len(y)), "i8"), y.T])
    for c in range(y.shape[1]):
        before = x[c : c + order][::-1]
        x[c + order] = wrap(x[c + order] + stage.predict(stage.taps[:, [c]], before), 4)
    return x[order:].T
