"""The options of a repack, checked, and squared with those of the stores that it continues."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from dascodecs.adapters.formats import USUAL_FORMAT, check_format
from dascodecs.adapters.shard import check_layout
from dascodecs.archive import hashes
from dascodecs.archive.records import parse, to_text
from dascodecs.archive.records.manifest import Manifest, Settings
from dascodecs.archive.times import Clock, parse_time, step_of
from dascodecs.codecs.base import FrameCodec
from dascodecs.codecs.choice import DEFAULT_CODEC, as_codec, make_codec
from dascodecs.errors import OptionError, StoreExistsError
from dascodecs.formats.scan import Reading
from dascodecs.notes import Option
from dascodecs.packing.options import Options
from dascodecs.packing.planning.shapes import Shapes
from dascodecs.storage import Location


@dataclass(frozen=True, kw_only=True)
class Request(Options):
    """`unattended` is for `watch`, which adds one file at a time and cannot ask what to do."""

    codec: FrameCodec | None = None
    unattended: bool = False

    @classmethod
    def of(cls, codec: FrameCodec | str | None = None, **options: Any) -> "Request":
        return cls(codec=None if codec is None else as_codec(codec), **options)

    def __post_init__(self) -> None:
        if self.to not in ("zarr", "hdf5"):
            raise OptionError(f"to must be 'zarr' or 'hdf5', not {self.to!r}")
        if self.digest not in hashes.NAMES:
            raise OptionError(f"digest must be 'sha256' or 'blake3', not {self.digest!r}")
        if self.layout is not None:
            check_layout(self.layout)
        check_format(self.zarr_format)
        counts = {"files_per_store": 1, "start": 0, "end": self.start or 0}
        for name, least in counts.items():
            value = getattr(self, name)
            if value is not None and not (hasattr(value, "__index__") and value >= least):
                raise OptionError(
                    f"{Option(name)} must be a whole number from {least} up, not {value!r}"
                )
        _ = self.shapes, self.reading, self.clock  # each checks its own

    @property
    def many(self) -> bool:
        """Whether the destination is a folder of stores."""
        return self.split or self.files_per_store is not None

    @cached_property
    def shapes(self) -> Shapes:
        return Shapes.checked(self.chunks, self.shards, self.files_per_store == 1, self.unattended)

    @cached_property
    def reading(self) -> Reading:
        return Reading(self.dataset, self.time_axis, self.plain)

    @cached_property
    def clock(self) -> Clock | None:
        """The time axis that the user gives to files that have none."""
        if self.sample_rate is None:
            if self.start_time is not None:
                raise OptionError(f"a start time needs a sample rate ({Option('sample_rate')})")
            return None
        start = 0 if self.start_time is None else parse_time(self.start_time)
        return Clock.every(step_of(self.sample_rate), start)

    def settings(self, stores: Sequence[tuple[Location, Manifest]]) -> Settings:
        """The settings for new stores. Refuses options that contradict one that has samples."""
        asked: dict[str, Any] = {
            "dataset": self.dataset,
            "time_axis": self.time_axis,
            "plain": self.plain,
            "zarr_format": self.zarr_format,
            "codec": self.codec and parse(to_text(self.codec.get_config())),
            "layout": self.layout,
        }
        left_open = {name for name in ("zarr_format", "codec", "layout") if asked[name] is None}
        wanted = {n: shape for n in ("chunks", "shards") if (shape := getattr(self.shapes, n))}
        usual: dict[str, Any] = {"zarr_format": USUAL_FORMAT, "layout": None}
        usual["codec"] = make_codec(DEFAULT_CODEC).get_config()
        for location, manifest in stores:
            had = vars(manifest.settings) | vars(manifest.tracks[0])
            for name, value in (asked | wanted).items():
                if name not in left_open and value != had[name]:
                    raise StoreExistsError(
                        f"{location} was written with {name} {had[name]}, not {value}; "
                        "give the same, or name another store"
                    )
            # A codec that loses bits is used only where it is asked for.
            usual |= {name: had[name] for name in usual if name != "codec" or manifest.lossless}
        return Settings(**asked | {name: usual[name] for name in left_open})
