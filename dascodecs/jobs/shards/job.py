"""A dask array or a Dataset into a store of a few large shards."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import xarray as xr
import zarr
from distributed import Client

from dascodecs.adapters.formats import resolve_format
from dascodecs.archive import outputs
from dascodecs.archive.shared_shards.file import ShardFile, ShardReport
from dascodecs.archive.shared_shards.layouts import MARGIN, Layout
from dascodecs.jobs.shards.arrays import write_array
from dascodecs.jobs.shards.metadata import ArrayPlan, DatasetPlan, publish
from dascodecs.jobs.shards.replacing import check_free, local_folder, take_place
from dascodecs.parallel.cluster import connect
from dascodecs.storage import Folder, staged


def write_shards(
    data: Any,
    store: str | os.PathLike[str],
    codec: Any = None,
    layout: str = "dense",
    *,
    chunks: Sequence[int] | Mapping[Any, int] | None = None,
    shards: Sequence[int] | Mapping[Any, int] | None = None,
    expected_ratio: float | None = None,
    margin: float = MARGIN,
    client: Client | str | None = None,
    workers: int | None = None,
    overwrite: bool = False,
) -> ShardReport:
    """Write a Zarr format 3 store in which all workers share each file.

    The layouts are those of Bicer, Yin and Agrawal, "Improving I/O Throughput of Scientific
    Applications using Transparent Parallel Compression". The files are ordinary shards, which
    ``zarr.open`` and ``xarray.open_zarr`` read. The store gets its name only when it is complete.

    Parameters
    ----------
    data : dask array, xarray.Dataset or xarray.DataArray
        Blocks that do not line up with the stored chunks are rechunked.
    store : path
        A folder on a local or shared POSIX file system, at the same path on every worker.
    codec : optional
        A dascodecs codec or its name, a Zarr format 3 codec, or a list of those in order. For a
        Dataset, also a mapping from variable to codec. By default, LPCEntropy.
    layout : {"dense", "sparse", "hybrid"}
        "dense" exchanges sizes and writes the chunks back to back. "sparse" writes each at its
        uncompressed offset, and "hybrid" in a slot of the expected size. A chunk that outgrows
        its slot goes to the end of the file.
    chunks, shards : sequence of int, optional
        For a Dataset, mappings from dimension to length. By default a chunk holds about 4 MiB,
        and a shard the whole array.
    expected_ratio : float, optional
        For "hybrid". By default it is measured on five blocks of each array.
    margin : float
        For "hybrid": the fraction by which a chunk's ratio may fall short and still fit.
    client : distributed.Client or address, optional
        By default the current client or, failing that, a local cluster for this call.
    workers : int, optional
        Start a local cluster of this many processes.
    overwrite : bool
        Replace a Zarr store that is there, once the new one is complete. Only the arrays that
        the new store replaces are deleted. Anything else, and a store that was repacked or
        streamed, is kept beside it as ``NAME.replaced-TIME``, with a warning.

    Returns
    -------
    ShardReport
        The logical size, the size on disk, and the number of overflows.

    Raises
    ------
    OptionError, StoreError, StoreExistsError, ClusterError

    Examples
    --------
    >>> import tempfile, dask.array as da, zarr, dascodecs
    >>> x = da.arange(10**6, chunks=250000, dtype="i4")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     codec = dascodecs.ZigZagPFor()
    ...     report = dascodecs.write_shards(x, f"{folder}/a.zarr", codec, workers=1)
    ...     zarr.open(report.path)[-2:].tolist(), report.files, report.overflows
    ([999998, 999999], 1, 0)
    """
    resolve_format(3)
    folder, placement = local_folder(store), Layout(layout, expected_ratio, margin)
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="data" if data.name is None else None)
    plan_type = DatasetPlan if isinstance(data, xr.Dataset) else ArrayPlan
    plan = plan_type(data, codec, chunks, shards)
    check_free(folder, overwrite)
    if client is None and workers is None:
        with suppress(ValueError):
            client = Client.current()

    blocks = max((array.npartitions for array in plan.arrays.values()), default=1)
    files: list[ShardFile] = []
    with outputs.locked_name(folder.path) as lock, staged(folder.path) as path:
        draft = Folder(path)
        with folder.explained("write"):
            path.mkdir(parents=True)
        with connect(client, workers, blocks) as client:
            objects = plan.compose(client)
            for name, array in plan.arrays.items():
                stored = zarr.open_array(objects, path=name, mode="r")
                files += write_array(client, array, stored, draft.child(name), placement)
        publish(draft, objects)
        lock.require_lock()
        take_place(draft, folder, overwrite)
    raw_bytes = sum(int(array.nbytes) for array in plan.arrays.values())
    return ShardReport.of(folder.path, layout, raw_bytes, files)
