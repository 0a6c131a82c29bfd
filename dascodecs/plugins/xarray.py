"""The engine of ``xarray.open_dataset(store, engine="dascodecs")``.

xarray loads this whenever it opens anything, so the store's readers are imported late.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing


class Engine(BackendEntrypoint):
    """Takes the arguments of `open_archive`. It is never guessed: Zarr's engine opens a store."""

    description = "Stores that dascodecs repacked or streamed, and folders of them"

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        time: Any = None,
        distance: Any = None,
        channel: Any = None,
        scaled: bool = False,
        group: str | None = None,
        like: str | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        from dascodecs.reading.open_archive import open_archive

        options: dict[str, Any] = {"group": group or "", "storage_options": storage_options}
        ds = open_archive(
            filename_or_obj, time, distance, channel=channel, scaled=scaled, like=like, **options
        )
        for variable in ds.variables.values():
            if variable.chunks is not None:
                sizes = dict(zip(variable.dims, variable.chunks, strict=True))
                variable.encoding["preferred_chunks"] = sizes
                variable.data = indexing.LazilyIndexedArray(_OnDemand(variable.data))
        return ds.drop_vars(drop_variables or (), errors="ignore")


class _OnDemand(BackendArray):
    """A dask array that is computed where it is indexed, since xarray brings its own chunks."""

    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        return np.asarray(self._array[key].compute(scheduler="threads"))
