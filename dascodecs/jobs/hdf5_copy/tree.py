"""The objects and links of an HDF5 file. Names are bytes, since they need not be UTF-8."""

from typing import Any, NamedTuple

from dascodecs.errors import SourceError
from dascodecs.hdf5_gate import Hdf5File, h5, h5a, h5d, h5g, h5l, h5o, h5p, h5r


class Link(NamedTuple):
    """A name in a group."""

    name: bytes
    encoding: int
    kind: int
    target: Any
    """For a hard link, the object's first path; a soft link's path; or a file and a path."""


class Tree:
    """Every object that hard links reach from the root, under the first path that reaches it.

    Two files of the same structure give the same paths, whatever their addresses.
    """

    def __init__(self, file: Hdf5File) -> None:
        self.root = h5g.open(file.id, b"/")
        self.paths = [b"/"]
        """Each object once, in the order of `links`."""
        self.links: dict[bytes, list[Link]] = {}
        """The links of each group, parents first."""
        self.datasets: list[bytes] = []
        self._by_address = {h5o.get_info(self.root).addr: b"/"}
        for path in self.paths:  # grows as groups are read
            item = self.open(path)
            if isinstance(item, h5d.DatasetID):
                self.datasets.append(path)
            elif isinstance(item, h5g.GroupID):
                names: list[bytes] = []
                tracked = item.get_create_plist().get_link_creation_order()
                item.links.iterate(names.append, idx_type=_index(tracked))
                self.links[path] = [self._link(item, path, name) for name in names]

    def _link(self, group: Any, parent: bytes, name: bytes) -> Link:
        info, path = group.links.get_info(name), join(parent, name)
        if info.type in (h5l.TYPE_SOFT, h5l.TYPE_EXTERNAL):
            return Link(name, info.cset, info.type, group.links.get_val(name))
        if info.type != h5l.TYPE_HARD:
            raise SourceError(f"{shown(path)} is a user-defined link, which cannot be copied")
        first = self._by_address.setdefault(h5o.get_info(group, name).addr, path)
        if first == path:
            self.paths.append(path)
        return Link(name, info.cset, info.type, first)

    def open(self, path: bytes) -> Any:
        """The group, dataset or named type at one of `paths`."""
        return h5o.open(self.root, path)

    def open_values(self, path: bytes) -> Any:
        """A dataset, to read its values. HDF5 refuses this while `open` has the same one."""
        if not self.open(path).get_create_plist().get_external_count():
            return self.open(path)
        # Raw files are beside the HDF5 file, not in whichever folder a worker runs in.
        access = h5p.create(h5p.DATASET_ACCESS)
        access.set_efile_prefix(b"${ORIGIN}")
        return h5d.open(self.root, path, access)

    def path_of(self, item: Any) -> bytes | None:
        """The first path of an open object, or None if no link leads to it."""
        return self._by_address.get(h5o.get_info(item).addr)

    def target(self, reference: Any) -> tuple[bytes | None, Any]:
        """The path and region that a reference names. One to a deleted object names nothing."""
        try:
            path = self.path_of(h5r.dereference(reference, self.root)) if reference else None
        except (KeyError, ValueError):
            path = None
        has_region = path is not None and isinstance(reference, h5r.RegionReference)
        return path, h5r.get_region(reference, self.root) if has_region else None


def attribute_names(item: Any) -> list[bytes]:
    """An object's attributes, in the order of their creation where the file records it."""
    names: list[bytes] = []
    ordered = isinstance(item, h5g.GroupID | h5d.DatasetID)
    tracked = ordered and item.get_create_plist().get_attr_creation_order()
    h5a.iterate(item, names.append, index_type=_index(tracked))
    return names


def _index(tracked: int) -> int:
    return int(h5.INDEX_CRT_ORDER if tracked else h5.INDEX_NAME)


def join(parent: bytes, name: bytes) -> bytes:
    """The path of a group's member."""
    return parent.rstrip(b"/") + b"/" + name


def shown(name: bytes) -> str:
    """A name as a message shows it."""
    return name.decode(errors="backslashreplace")
