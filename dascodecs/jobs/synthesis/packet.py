"""One chain for each variable of a dataset."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dascodecs.codecs import Chain
from dascodecs.errors import OptionError
from dascodecs.jobs.synthesis.sample import Sample
from dascodecs.jobs.synthesis.search import DEFAULT_SECONDS, Search
from dascodecs.jobs.synthesis.sources import takes_codec, variable_chunks

if TYPE_CHECKING:
    import xarray as xr


def synthesize_encoding(
    ds: "xr.Dataset | xr.DataArray",
    stages: int = 5,
    seconds: float | None = None,
    *,
    sample: "xr.Dataset | xr.DataArray | None" = None,
    zarr_format: int | None = None,
    chunks: Mapping[Any, int] | None = None,
    shards: Mapping[Any, int] | None = None,
    **options: Any,
) -> dict[Hashable, dict[str, Any]]:
    """Like `dascodecs.encoding`, with a chain found for each variable: the *packet* use.

    Parameters
    ----------
    ds : xarray.Dataset or xarray.DataArray
        What will be written.
    stages, seconds, **options
        As for `synthesize`. The variables share `seconds` evenly; each gets all of `trials`.
    sample : xarray.Dataset or xarray.DataArray, optional
        Earlier data to search on, in place of `ds`. A variable that it lacks is taken from `ds`.
    zarr_format, chunks, shards
        As for `dascodecs.encoding`. The search sees the same chunks as the codec will.

    Returns
    -------
    dict
        The ``encoding`` argument of ``to_zarr``.

    Examples
    --------
    >>> import dascodecs, numpy as np, xarray as xr
    >>> ds = xr.Dataset({"count": ("time", np.arange(5000)), "on": ("time", np.ones(5000, "u1"))})
    >>> enc = dascodecs.synthesize_encoding(ds, stages=3, trials=500, zarr_format=2)
    >>> store = {}
    >>> _ = ds.to_zarr(store, zarr_format=2, encoding=enc)
    >>> xr.open_zarr(store).identical(ds)
    True
    """
    from dascodecs.adapters.xarray import encoding

    search = Search(stages, seconds, **options)
    result = encoding(ds, Chain(), zarr_format, chunks=chunks, shards=shards)
    variables, earlier = _variables(ds), _variables(ds if sample is None else sample)
    sources = {}
    for name in filter(lambda name: takes_codec(result[name]), result):
        wanted, source = variables[name], earlier.get(name, variables[name])
        if (source.dims, source.dtype) != (wanted.dims, wanted.dtype):
            raise OptionError(
                f"{name!r} is {wanted.dtype} over {wanted.dims}, "
                f"but in the sample it is {source.dtype} over {source.dims}"
            )
        if source.size:
            sources[name] = source
    if sources and (seconds or not (search.trials or search.exhaustive)):
        search = replace(search, seconds=(seconds or DEFAULT_SECONDS) / len(sources))
    for name, source in sources.items():
        chain = search.best(Sample.of(variable_chunks(source, result[name].get("chunks", ()))))
        result[name] = encoding(ds, chain, zarr_format, chunks=chunks, shards=shards)[name]
    return result


def _variables(ds: "xr.Dataset | xr.DataArray") -> "Mapping[Hashable, xr.Variable]":
    import xarray as xr

    return (ds.to_dataset() if isinstance(ds, xr.DataArray) else ds).variables
