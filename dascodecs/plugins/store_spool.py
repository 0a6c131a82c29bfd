"""The spool that `open_spool` returns."""

from typing import Any

import dascore
import pandas as pd
from dascore.core.spool import DataFrameSpool
from dascore.exceptions import MissingPatchError

from dascodecs.plugins.patches import DIMS, load, summary
from dascodecs.reading.selection import Selection, select
from dascodecs.reading.stretches import stretches


class StoreSpool(DataFrameSpool):  # type: ignore[misc]
    """A patch for each stretch of a selection, read when it is taken."""

    _drop_columns = ("stretch",)

    def __init__(self, source: "Selection | StoreSpool") -> None:
        super().__init__()
        if isinstance(source, StoreSpool):  # as DASCore copies a spool
            self.__dict__.update(vars(source), _cache=dict(source._cache))
            return
        self._opened = source.location, source.spans, source.parts[0].group
        self._stretches = stretches(source)
        self._seams: frozenset[Any] = frozenset()
        summaries = (summary(it).flat_dump(exclude={"history"}) for it in self._stretches)
        rows = [row | {"stretch": number} for number, row in enumerate(summaries)]
        table = pd.DataFrame(rows) if rows else dascore.spool([]).get_contents()
        self._df, self._source_df, self._instruction_df = self._get_dummy_dataframes(table)

    def update(self, progress: Any = None) -> "StoreSpool":
        """The spool as `open_spool` would give it at this moment."""
        return StoreSpool(select(*self._opened))

    def chunk(self, *args: Any, **kwargs: Any) -> "StoreSpool":
        """As DASCore's, but a row whose time falls between two chunks goes to the earlier one."""
        chunked: StoreSpool = super().chunk(*args, **kwargs)
        if len(chunked) and "time" in kwargs:
            chunked._seams = frozenset(chunked._df["time_max"].iloc[:-1])
        return chunked

    def _load_patch(self, kwargs: dict[str, Any]) -> Any:
        stretch = self._stretches[int(kwargs["stretch"])]
        time, distance = ((kwargs[f"{name}_min"], kwargs[f"{name}_max"]) for name in DIMS)
        if isinstance(time[1], pd.Timestamp) and time[1] in self._seams:
            time = time[0], time[1] + kwargs["time_step"] - pd.Timedelta(1, "ns")
        with stretch.piece.part.snapshot.still_there():
            patch = load(stretch, time, distance) if kwargs.get("_modified") else load(stretch)
        if patch is None:
            raise MissingPatchError(f"{stretch.piece.part.location} has no sample in that range")
        return patch

    def _load_trimmed_patch(self, patch_kwargs: dict[str, Any], joined: Any) -> Any:
        # It is read already trimmed. Trimming again would even out its times.
        patch = self._load_patch(patch_kwargs)
        return patch.select(**self._select_kwargs) if self._select_kwargs else patch
