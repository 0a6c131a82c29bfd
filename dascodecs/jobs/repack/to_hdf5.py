"""``repack --to hdf5``: choosing the files for the job that copies them with the filter."""

from dataclasses import replace
from pathlib import Path

from dascodecs.codecs.choice import DEFAULT_CODEC, make_codec
from dascodecs.errors import OptionError, SourceError
from dascodecs.formats.scan import HDF5_SUFFIXES, RECORDING_SUFFIXES
from dascodecs.jobs.hdf5_copy import RefilterReport, refilter
from dascodecs.notes import Option
from dascodecs.packing.planning import order
from dascodecs.packing.planning.refusals import Code, Refusal, stop_at
from dascodecs.packing.request import Request
from dascodecs.packing.scanning import scan_all
from dascodecs.parallel.runner import Progress, Runner
from dascodecs.sources.inventory import Inventory
from dascodecs.storage import Folder, Location


def to_hdf5(
    inventory: Inventory, dest: Location, request: Request, runner: Runner, tell: Progress
) -> RefilterReport:
    """Write a filtered copy of each HDF5 file. Every other file is named, or copied as it is."""
    _refuse_unused_options(request, inventory)
    if not isinstance(dest, Folder):
        raise OptionError(f"HDF5 files are written to a folder, not to {dest}")
    files = list(inventory.files)
    # A folder of copies may lie among the sources, and its files are not sources.
    if dest.path != inventory.root and dest.path.is_relative_to(inventory.root):
        files = [file for file in files if not file.path.is_relative_to(dest.path)]

    unlistable = [
        Refusal.of(file.path, Code.LOST, cause=file.problem)
        for file in files
        if file.is_folder and (file.is_recording or request.all_files)
    ]
    if not request.skip_bad:
        stop_at(unlistable, request.all_files)
    recordings = [file for file in files if file.is_recording and not file.is_folder]
    strays = [file.path for file in files if not (file.is_recording or file.is_folder)]
    foreign = RECORDING_SUFFIXES - HDF5_SUFFIXES
    not_copied: dict[Path, str] = {
        file.path: f"{file.path}: is not HDF5"
        for file in recordings
        if file.path.suffix.lower() in foreign
    }
    hdf5_files = [file for file in recordings if file.path not in not_copied]
    chosen = [file.path for file in hdf5_files]
    if hdf5_files and _has_range(request):
        sources, refusals = scan_all(hdf5_files, request.reading, runner, tell)
        if not (request.skip_bad or request.all_files):
            stop_at(list(refusals.values()), keeps_all=False)
        not_copied |= {path: str(refusal) for path, refusal in refusals.items()}
        in_range = order.select(list(sources.values()), {}, request.start, request.end)
        chosen = [source.path for source in in_range]
    if not chosen:
        raise SourceError("none of the sources is an HDF5 file")

    report = refilter(
        chosen,
        dest.path,
        request.codec or make_codec(DEFAULT_CODEC),
        runner.client,
        root=inventory.root,
        chunks=request.shapes.chunks,
        overwrite=request.overwrite,
        skip_bad=request.skip_bad,
        others=[*not_copied, *strays] if request.all_files else None,
        progress=tell,
    )
    skipped = {refusal.path: str(refusal) for refusal in unlistable}
    if not request.all_files:
        skipped |= not_copied
    skipped |= report.skipped
    named = {*skipped, *(output.source for output in report.outputs)}
    left_out = [file.path for file in files if file.path not in named]
    return replace(report, skipped=skipped, ignored=(*left_out, *inventory.passed_over))


def _has_range(request: Request) -> bool:
    return request.start is not None or request.end is not None


def _refuse_unused_options(request: Request, inventory: Inventory) -> None:
    is_given = {
        "dataset": request.dataset is not None,
        "time_axis": request.time_axis is not None,
        # It decides the order in which a range counts the files.
        "plain": request.plain and not _has_range(request),
        "sample_rate": request.sample_rate is not None,
        "files_per_store": request.files_per_store not in (None, 1),
        "split": request.split,
        "any_order": request.any_order,
        "zarr_format": request.zarr_format is not None,
        "shards": request.shards is not None,
        "layout": request.layout is not None,
        "digest": request.digest != "sha256",
        "scratch": request.scratch is not None,
    }
    for name, given in is_given.items():
        if given:
            raise OptionError(
                f"{Option(name)} is for Zarr stores, and has no meaning with {Option('to', 'hdf5')}"
            )
    if inventory.unused_options:
        raise OptionError(inventory.unused_options[0])
