"""``repack --to hdf5``: choosing the files for the job that copies them with the filter."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from dascodecs.codecs.choice import DEFAULT_CODEC, make_codec
from dascodecs.errors import OptionError, SourceError
from dascodecs.formats.scan import HDF5_SUFFIXES, RECORDING_SUFFIXES
from dascodecs.jobs.hdf5_copy import RefilterReport, refilter
from dascodecs.packing.planning import order, plan
from dascodecs.packing.request import Request
from dascodecs.packing.scanning import scan_all
from dascodecs.parallel.runner import Progress, Runner
from dascodecs.sources.discover import Listing
from dascodecs.storage import Folder, Location


def to_hdf5(
    listing: Listing, dest: Location, options: Request, runner: Runner, tell: Progress
) -> RefilterReport:
    """Write a filtered copy of each HDF5 file. Every other file is named, or copied as it is."""
    for_zarr = {
        "dataset": options.reading.dataset,
        "time_axis": options.reading.time_axis,
        "sample_rate": options.clock,
        "files_per_store": options.files_per_store not in (None, 1) or None,
        "split": options.split or None,
        "zarr_format": options.zarr_format,
        "shards": options.shapes.shards,
        "layout": options.layout,
        "digest": options.digest != "sha256" or None,
    }
    for name, value in for_zarr.items():
        if value is not None:
            raise OptionError(f"{name} is for Zarr stores, and has no meaning with --to hdf5")
    if not isinstance(dest, Folder):
        raise OptionError(f"HDF5 files are written to a folder, not to {dest}")
    keeps_all = options.all_files
    recordings = _outside(dest.path, listing, listing.files)
    strays = _outside(dest.path, listing, [*listing.ignored, *listing.links])
    foreign = RECORDING_SUFFIXES - HDF5_SUFFIXES
    skipped = {p: f"{p}: is not HDF5" for p in recordings if p.suffix.lower() in foreign}
    files = chosen = [path for path in recordings if path not in skipped]
    if files and (options.start is not None or options.end is not None):
        sources, bad = scan_all(files, options.reading, runner, tell)
        if not (options.skip_bad or keeps_all):
            plan.raise_problems(list(bad.values()), "--skip-bad goes on without such files")
        skipped |= bad
        chosen = [source.path for source in order.select(sources, {}, options.start, options.end)]
    if not chosen:
        raise SourceError("none of the sources is an HDF5 file")
    others = [*skipped, *strays] if keeps_all else None
    report = refilter(
        chosen,
        dest.path,
        options.codec or make_codec(DEFAULT_CODEC),
        runner.client,
        root=listing.root,
        chunks=options.shapes.chunks,
        overwrite=options.overwrite,
        skip_bad=options.skip_bad,
        others=others,
        progress=tell,
    )
    skipped = {**({} if keeps_all else skipped), **report.skipped}
    named = {*skipped, *(output.source for output in report.outputs)}
    left = tuple(path for path in (*recordings, *strays) if path not in named)
    return replace(report, skipped=skipped, ignored=left)


def _outside(dest: Path, listing: Listing, paths: Iterable[Path]) -> list[Path]:
    """A folder of copies may lie among the sources, and its files are not sources."""
    inside = dest != listing.root and dest.is_relative_to(listing.root)
    return [path for path in paths if not (inside and path.is_relative_to(dest))]
