"""Reports as the objects that ``--json`` prints."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dascodecs.archive.times import SECOND, format_time

if TYPE_CHECKING:
    from dascodecs.archive.records.manifest import Manifest
    from dascodecs.archive.timeline import Finding
    from dascodecs.jobs.hdf5_copy import RefilterReport
    from dascodecs.jobs.measure import Measurement
    from dascodecs.jobs.repack.dry_run import DryRunReport
    from dascodecs.packing.report import RepackReport

Json = dict[str, Any]


def of_repack(report: RepackReport) -> Json:
    formats = Counter([source.format for source in report.sources] + ["other"] * len(report.kept))
    return _of_job(report, [store.manifest for store in report.stores], formats) | {
        "dry_run": False,
        "added_bytes": report.added_bytes,
        "troubles": report.troubles,
        "replaced": report.replaced,
    }


def of_dry_run(report: DryRunReport) -> Json:
    found = {"dry_run": True, "refused": report.refused, "workers": report.workers}
    return _of_job(report, report.manifests, report.formats) | found


def _of_job(
    report: RepackReport | DryRunReport, manifests: Sequence[Manifest], formats: Mapping[str, int]
) -> Json:
    span = time_span(manifests)
    return {
        "dest": report.dest,
        **_sizes(report.source_bytes, report.stored_bytes),
        "seconds": report.seconds,
        "stores": len(manifests),
        "files_added": sum(formats.values()),
        "files_stored_before": len(report.already),
        "formats": dict(formats),
        "shapes": [manifest.arrays(0)[0].grid.shape for manifest in manifests if manifest.tracks],
        "lossless": all(manifest.lossless for manifest in manifests),
        "time_span": span and list(map(format_time, span)),
        **of_breaks(report.breaks),
        "kept": by_path(report.kept),
        "skipped": by_path(report.skipped),
        "left_out": report.left_out,
        "notes": report.notes,
    }


def of_copies(report: RefilterReport) -> Json:
    return {
        "dest": report.dest,
        **_sizes(report.source_bytes, report.stored_bytes),
        "seconds": report.seconds,
        "files": [output.path for output in report.outputs],
        "replaced": [output.kept for output in report.outputs if output.kept],
        "skipped": by_path(report.skipped),
        "left_out": report.ignored,
        "notes": report.notes,
    }


def of_breaks(breaks: Sequence[Finding]) -> Json:
    return {
        key: [
            {
                "time": format_time(found.at.time),
                "row": found.at.row,
                "seconds": found.at.nanoseconds / SECOND,
                "file": found.file,
                "after": found.other,
            }
            for found in breaks
            if found.kind == key.removesuffix("s")
        ]
        for key in ("gaps", "overlaps", "duplicates", "jitter")
    }


def of_measurements(results: Mapping[str, Measurement]) -> list[Json]:
    return [
        {
            "codec": name,
            **_sizes(it.original, it.size),
            "encode_bytes_per_second": it.original / it.encode_seconds,
            "decode_bytes_per_second": it.original / it.decode_seconds,
        }
        for name, it in results.items()
    ]


def by_path(reasons: Mapping[Path, str]) -> dict[str, str]:
    return {str(path): reason for path, reason in reasons.items()}


def time_span(manifests: Sequence[Manifest]) -> tuple[int, int] | None:
    """The earliest and latest time of ``data``."""
    timings = [it.timing for manifest in manifests for _, it in manifest.placed(0) if it.timing]
    if not timings:
        return None
    return min(it.earliest for it in timings), max(it.latest for it in timings)


def _sizes(original: int, stored: int) -> Json:
    return {"original_bytes": original, "stored_bytes": stored, "ratio": original / max(1, stored)}
