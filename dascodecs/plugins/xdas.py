"""Importing this gives xdas the engine ``"dascodecs"``; xdas has no entry points to find it by."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xdas

from dascodecs.archive.metadata import DATA, DISTANCE, TIME
from dascodecs.reading.bounds import Bounds, Spans
from dascodecs.reading.open_archive import as_dataset
from dascodecs.reading.selection import select
from dascodecs.reading.tie_points import tie_points
from dascodecs.storage import StrPath, locate


class Engine(xdas.io.Engine, name="dascodecs"):  # type: ignore[misc, call-arg]
    """Takes the arguments of `open_archive`, and gives its ``data``, still lazy."""

    def __init__(
        self,
        vtype: str | None = None,
        ctype: Any = None,
        *,
        time: Bounds = None,
        distance: Bounds = None,
        channel: Bounds = None,
        scaled: bool = False,
        group: str = "",
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(vtype, ctype)
        self._spans, self._scaled = Spans.of(time, distance, channel), scaled
        self._group, self._storage_options = group, storage_options

    def open_dataarray(self, fname: StrPath) -> Any:
        selection = select(locate(fname, self._storage_options), self._spans, self._group)
        selection.warn_if_empty()
        data = as_dataset(selection, self._scaled)[DATA]
        rows, times = tie_points(selection)
        coordinates = {
            TIME: {"tie_indices": rows, "tie_values": times.view(data[TIME].dtype)},
            DISTANCE: _distances(data[DISTANCE].values),
        }
        return xdas.DataArray(data.data, coordinates, name=DATA, attrs=data.attrs)


def _distances(values: Any) -> Any:
    """Two tie points if they give every value, since xdas's filters need those."""
    count = len(values)
    if count > 1 and values[0] < values[-1]:
        line, spacing = np.linspace(values[0], values[-1], count, retstep=True)
        if np.abs(values - line).max() <= 1e-6 * spacing:
            return {"tie_indices": [0, count - 1], "tie_values": values[[0, -1]]}
    return values
