"""Everything in a store but the shards, as zarr and xarray compose it in memory."""

import json
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import dask.array as da
import xarray as xr
import zarr
import zarr.storage
from distributed import Client

from dascodecs.adapters.xarray import encoding
from dascodecs.archive import metadata
from dascodecs.codecs import FrameCodec
from dascodecs.errors import OptionError
from dascodecs.jobs.shards.encoders import pipeline, resolve_codec
from dascodecs.jobs.shards.grids import as_dask, choose_grid
from dascodecs.storage import Location

Objects = dict[str, Any]
"""A Zarr store in memory: zarr's buffers, by key."""


class ArrayPlan:
    """A store that is one array. Making the plan checks the options, and writes nothing."""

    def __init__(self, data: Any, codec: Any, chunks: Any, shards: Any) -> None:
        array = as_dask(data)
        self.arrays = {"": array}
        """What goes into shards, by its path in the store."""
        chunks, shards = choose_grid(array, chunks, shards)
        self._options = {"chunks": chunks, "shards": shards, **pipeline(codec)}

    def compose(self, client: Client) -> Objects:
        """The metadata."""
        array = self.arrays[""]
        objects: Objects = {}
        zarr.create_array(
            objects, shape=array.shape, dtype=array.dtype, zarr_format=3, **self._options
        )
        return objects


class DatasetPlan:
    """A store that xarray opens. Its numeric data, and its numeric dask arrays, go into shards."""

    def __init__(self, ds: xr.Dataset, codec: Any, chunks: Any, shards: Any) -> None:
        for option, lengths in {"chunks": chunks, "shards": shards}.items():
            if lengths is not None and not (
                isinstance(lengths, Mapping) and set(lengths) <= set(ds.dims)
            ):
                raise OptionError(
                    f"{option} must map dimensions among {list(ds.dims)} to lengths, "
                    f"not be {lengths!r}"
                )
        self._ds = ds
        self._options = {name: pipeline(c) for name, c in _codecs(ds, codec).items()}
        self.arrays: dict[str, da.Array] = {}
        for name, variable in ds.variables.items():
            bulky = name in ds.data_vars or variable.chunks
            if bulky and variable.dtype.kind in "biufc" and variable.ndim and variable.size:
                # A variable that is still in its file is read by the workers, not here.
                lazy = variable if variable.chunks else variable.chunk("32 MiB")
                array = self.arrays[str(name)] = as_dask(lazy.data)
                given = ([(o or {}).get(dim) for dim in variable.dims] for o in (chunks, shards))
                grid = dict(zip(("chunks", "shards"), choose_grid(array, *given), strict=True))
                self._options[name] = self._options.get(name, {}) | grid

    def compose(self, client: Client) -> Objects:
        """The metadata, and the variables that are not sharded."""
        template = self._ds.copy()
        for name, variable in template.variables.items():
            if name in self.arrays:
                # Never computed. In one block, it suits any shards and costs no graph.
                variable.data = da.zeros(variable.shape, dtype=variable.dtype, chunks=-1)
            elif variable.chunks is not None:
                variable.data = client.compute(variable.data).result()
        entries = encoding(template, resolve_codec(None), 3)
        objects: Objects = {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            template.to_zarr(
                zarr.storage.MemoryStore(objects),
                zarr_format=3,
                encoding={name: e | self._options.get(name, {}) for name, e in entries.items()},
                compute=False,
            )
        return objects


def publish(location: Location, objects: Objects) -> None:
    """Store what a plan has composed, with the root's document last."""
    for key in sorted(objects, key=lambda key: -key.count("/")):
        content = objects[key].to_bytes()
        if document := _document(key, content):
            metadata.publish(location, {key: document})
        else:
            location.put(key, [content])


def _document(key: str, content: bytes) -> metadata.Json | None:
    """None for a chunk, and for attributes that hold NaN or an infinity.

    JSON has no such numbers, and only in zarr's own spelling do they come back as numbers.
    """
    if key.rpartition("/")[2] not in metadata.DOCUMENT_NAMES:
        return None
    constants: list[str] = []
    document: metadata.Json = json.loads(content, parse_constant=constants.append)
    return None if constants else document


def _codecs(ds: xr.Dataset, codec: Any) -> dict[Hashable, Any]:
    """The codec of each variable that does not get the default."""
    if isinstance(codec, Mapping):
        if unknown := [name for name in codec if name not in ds.variables]:
            raise OptionError(f"codec names {unknown}, but the variables are {list(ds.variables)}")
        return dict(codec)
    codec = resolve_codec(codec)
    # A codec that may be lossy must be kept from coordinates, and ours from integers too.
    names, kinds = list(ds.data_vars), "biufc"
    if isinstance(codec, FrameCodec):
        names, kinds = (list(ds.variables), "biufcmM") if codec.lossless else (names, "f")
    return {name: codec for name in names if ds[name].dtype.kind in kinds}
