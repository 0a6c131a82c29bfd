"""The options of a repack, checked, and squared with those of the stores that it continues."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dascodecs.adapters.formats import USUAL_FORMAT, check_format
from dascodecs.adapters.shard import check_layout
from dascodecs.codecs.base import FrameCodec
from dascodecs.errors import OptionError, StoreExistsError
from dascodecs.formats.scan import Reading
from dascodecs.jobs.codec_choice import DEFAULT_CODEC, as_codec, make_codec
from dascodecs.jobs.repack.destination import Stored
from dascodecs.jobs.repack.order import user_clock
from dascodecs.jobs.repack.plan import Pattern
from dascodecs.jobs.repack.shapes import Shapes
from dascodecs.store.manifest import Settings
from dascodecs.store.records import parse, to_text
from dascodecs.store.times import Clock


@dataclass(frozen=True)
class Options:
    """See `repack`. None for the codec, format or layout means the store's, or the default."""

    codec: FrameCodec | None
    zarr_format: int | None
    layout: str | None
    shapes: Shapes
    reading: Reading
    clock: Clock | None
    pattern: Pattern
    start: int | None
    end: int | None
    skip_bad: bool
    overwrite: bool

    @classmethod
    def of(
        cls,
        codec: FrameCodec | str | None = None,
        *,
        dataset: str | None = None,
        time_axis: int | None = None,
        plain: bool = False,
        sample_rate: float | None = None,
        start_time: Any = None,
        files_per_store: int | None = None,
        start: int | None = None,
        end: int | None = None,
        split: bool = False,
        skip_bad: bool = False,
        zarr_format: int | None = None,
        chunks: Sequence[int] | None = None,
        shards: Sequence[int] | None = None,
        layout: str | None = None,
        overwrite: bool = False,
    ) -> "Options":
        """From the arguments of `repack`."""
        return cls(
            None if codec is None else as_codec(codec),
            zarr_format,
            layout,
            Shapes.checked(chunks, shards, single=files_per_store == 1),
            Reading(dataset, time_axis, plain),
            user_clock(sample_rate, start_time),
            Pattern(files_per_store, split),
            start,
            end,
            skip_bad,
            overwrite,
        )

    def __post_init__(self) -> None:
        if self.layout is not None:
            check_layout(self.layout)
        check_format(self.zarr_format)
        counts = {"files_per_store": (self.pattern.files_per_store, 1)}
        counts |= {"start": (self.start, 0), "end": (self.end, self.start or 0)}
        for name, (value, least) in counts.items():
            if value is not None and not (hasattr(value, "__index__") and value >= least):
                raise OptionError(f"{name} must be a whole number from {least} up, not {value!r}")

    def settings(self, stores: Sequence[Stored]) -> Settings:
        """The settings for new stores. Refuses options that contradict an existing one."""
        asked: dict[str, Any] = vars(self.reading) | {
            "zarr_format": self.zarr_format,
            "codec": self.codec and parse(to_text(self.codec.get_config())),
            "layout": self.layout,
        }
        left_open = {name for name in ("zarr_format", "codec", "layout") if asked[name] is None}
        # A store with no file in it yet follows this job instead.
        stores = [store for store in stores if store.manifest.tracks]
        for store in stores:
            had = vars(store.manifest.settings) | vars(store.manifest.tracks[0])
            wanted = {n: shape for n in ("chunks", "shards") if (shape := getattr(self.shapes, n))}
            for name, value in (asked | wanted).items():
                if name not in left_open and value != had[name]:
                    raise StoreExistsError(
                        f"{store.location} was written with {name} {had[name]}, not {value}; "
                        "--overwrite (overwrite=True) starts again"
                    )
        usual = {"zarr_format": USUAL_FORMAT, "codec": make_codec(DEFAULT_CODEC).get_config()}
        inherited: dict[str, Any] = vars(stores[-1].manifest.settings) if stores else usual
        asked |= {name: inherited.get(name) for name in left_open}
        return Settings(**asked)
