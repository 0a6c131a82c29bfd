"""Reading for a user, such that a chunk from before an append is an error and never zeros.

A copy or a cache of a growing store may have new metadata beside an old last chunk. That chunk is
sound, but has its padding where the new rows should be. So a chunk whose last row is all zeros is
looked up in the manifest, and others cost nothing.
"""

from functools import lru_cache
from typing import Any

from numpy.typing import NDArray

from dascodecs.archive.checks import block_checks
from dascodecs.archive.coordinates import TimeBounds
from dascodecs.archive.grid import Grid, Region, Shape
from dascodecs.archive.reader import Frame, Reader
from dascodecs.archive.records import manifest_io
from dascodecs.archive.records.manifest import KEY, Manifest
from dascodecs.errors import DamagedStoreError, is_loss
from dascodecs.storage import Location


class StaleChunkGuard(Reader):
    """A `Reader` of ``data`` or ``time`` whose `read` refuses stale chunks.

    With `bounds`, it also refuses times that their files cannot have had.
    """

    def __init__(
        self, location: Location, grid: Grid, cache_bytes: int, bounds: TimeBounds | None
    ) -> None:
        super().__init__(location, grid, cache_bytes)
        self._bounds = bounds
        self._suspects: set[Shape] = set()

    def decode(self, chunk: Shape, frame: Frame, out: NDArray[Any] | None = None) -> NDArray[Any]:
        values, height = super().decode(chunk, frame, out), self.grid.chunks[0]
        end = min(height, self.grid.shape[0] - chunk[0] * height)
        last = values[end - 1 : end].tobytes()
        if last.count(0) == len(last):
            self._suspects.add(chunk)
        return values

    def read(self, region: Region, out: NDArray[Any] | None = None) -> NDArray[Any]:
        out = super().read(region, out)
        # Only now, since the check decodes into the same workspaces.
        if self._suspects:
            _require_fresh(self.location, self.grid, self._suspects)
            self._suspects.clear()
        if self._bounds and not self._bounds.allow(region[0].start, out):
            raise DamagedStoreError(
                f"{self.location}: {self.grid.path} has other times than the files state; "
                "dascodecs repair mends it"
            )
        return out


def _require_fresh(location: Location, grid: Grid, chunks: set[Shape]) -> None:
    # Without a manifest nothing can tell, and its loss must not cost the samples.
    if (manifest := _manifest(location, location.get(KEY))) is None:
        return
    array = next((it for it in manifest.all_arrays() if it.grid.path == grid.path), None)
    stops = [grid.region(chunk)[0].stop for chunk in chunks]
    if array is None or max(stops) > array.grid.shape[0]:
        raise DamagedStoreError(
            f"{location}: its manifest is older than its data, as in a half copy"
        )
    for check in block_checks(location, manifest, array, True, min(stops) - 1):
        if check.region[0].start >= max(stops):
            break
        if check.digest is not None and not chunks.isdisjoint(check.chunks):
            for fault in check.faults():
                if not is_loss(fault.error):
                    raise fault.error
                # Damage to a neighbour leaves no digest to go by, and is no sign against these.
                if fault.other_chunks and not check.has_only_grown(manifest):
                    raise fault.error


@lru_cache(maxsize=4)
def _manifest(location: Location, head: bytes | None) -> Manifest | None:
    """The `head` only tells when to read it again."""
    try:
        return manifest_io.read(location)
    except DamagedStoreError:
        return None
