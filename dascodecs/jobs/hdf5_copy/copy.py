"""Copying an HDF5 file object by object."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs import hdf5_gate
from dascodecs.errors import SourceError
from dascodecs.hdf5_gate import Hdf5File, filters, h5a, h5d, h5g, h5l, h5o, h5p, h5r, h5t
from dascodecs.jobs.hdf5_copy import values
from dascodecs.jobs.hdf5_copy.chunks import chunk_starts
from dascodecs.jobs.hdf5_copy.storage import Storage, is_large
from dascodecs.jobs.hdf5_copy.tree import Link, Tree, attribute_names, join, shown


def copy_file(source: Hdf5File, path: Path, storage: Storage) -> list[str]:
    """Write the same contents to `path`, and return notes on what could not be the same."""
    tree = Tree(source)
    creation = _ordered_like(tree.root, h5p.FILE_CREATE)
    creation.set_userblock(source.userblock_size)
    with hdf5_gate.created_unbuffered(path, creation) as file:
        notes = _Copier(tree, file, storage).run()
    with path.open("r+b") as raw:
        raw.write(user_block(source))
    return notes


def user_block(file: Hdf5File) -> bytes:
    """The bytes before HDF5's own, where MATLAB and others keep a header."""
    with open(file.filename, "rb") as raw:
        return raw.read(file.userblock_size)


def _ordered_like(group: Any, kind: Any) -> Any:
    """New creation properties; the group's own would bring along addresses in its file."""
    old, new = group.get_create_plist(), h5p.create(kind)
    new.set_link_creation_order(old.get_link_creation_order())
    new.set_attr_creation_order(old.get_attr_creation_order())
    new.set_obj_track_times(False)
    return new


class _Copier:
    """Creates every object before it fills any, since a reference may name any of them."""

    def __init__(self, tree: Tree, file: Hdf5File, storage: Storage) -> None:
        self.tree, self.storage = tree, storage
        self.root = h5g.open(file.id, b"/")
        self.types: dict[int, Any] = {}
        self.nursery: Any = None
        self.notes: list[str] = []
        self.at = b"/"

    def run(self) -> list[str]:
        try:
            for parent, links in self.tree.links.items():
                group = h5g.open(self.root, parent)
                for link in links:
                    self.at = join(parent, link.name)
                    self._link(group, link)
            for path in self.tree.paths:
                self.at = path
                self._describe(self.tree.open(path), h5o.open(self.root, path))
            for path in self.tree.datasets:
                self.at = path
                self._fill(self.tree.open_values(path), h5o.open(self.root, path))
        except (SourceError, TypeError, ValueError, KeyError) as error:
            raise SourceError(f"cannot copy {shown(self.at)}: {error}") from error
        return list(dict.fromkeys(self.notes))

    def _link(self, group: Any, link: Link) -> None:
        naming = h5p.create(h5p.LINK_CREATE)
        naming.set_char_encoding(link.encoding)
        if link.kind == h5l.TYPE_SOFT:
            group.links.create_soft(link.name, link.target, lcpl=naming)
        elif link.kind == h5l.TYPE_EXTERNAL:
            group.links.create_external(link.name, *link.target, lcpl=naming)
        elif link.target != self.at:
            group.links.create_hard(link.name, self.root, link.target, lcpl=naming)
        else:
            h5o.link(self._create(self.tree.open(self.at)), group, link.name, lcpl=naming)

    def _create(self, item: Any) -> Any:
        """An empty copy that has no name yet."""
        if isinstance(item, h5g.GroupID):
            return h5g.create(self.root, None, gcpl=_ordered_like(item, h5p.GROUP_CREATE))
        if isinstance(item, h5t.TypeID):
            return self._type(item)
        plist = item.get_create_plist()
        for code, _, _, name in map(plist.get_filter, range(plist.get_nfilters())):
            if not filters.is_available(code):
                raise SourceError(
                    f"it needs the filter {code} ({shown(name)}): set HDF5_PLUGIN_PATH"
                )
        if plist.get_external_count():
            self.notes.append(f"{shown(self.at)} was in raw files, and is now in the HDF5 file")
        kind, properties = self._type(item.get_type()), self.storage.properties(item)
        return h5d.create(self.root, None, kind, item.get_space(), dcpl=properties)

    def _type(self, kind: Any) -> Any:
        """The same type in the copy: users of one named type still share it."""
        if not kind.committed():
            return kind.copy()
        address = h5o.get_info(kind).addr
        if address not in self.types:
            # h5py commits a type only under a name. A group that has none takes those with it.
            self.nursery = self.nursery or h5g.create(self.root, None)
            self.types[address] = kind.copy()
            self.types[address].commit(self.nursery, b"%d" % address)
        return self.types[address]

    def _describe(self, source: Any, copy: Any) -> None:
        if comment := self.tree.root.get_comment(self.at):
            self.root.set_comment(self.at, comment)
        for name in attribute_names(source):
            old = h5a.open(source, name)
            new = h5a.create(copy, name, self._type(old.get_type()), old.get_space())
            values.write_attribute(new, self._repointed(values.read_attribute(old)))

    def _fill(self, source: Any, copy: Any) -> None:
        plist = source.get_create_plist()
        if plist.get_layout() == h5d.VIRTUAL:
            if set(map(plist.get_virtual_filename, range(plist.get_virtual_count()))) - {"."}:
                self.notes.append(f"{shown(self.at)} is virtual: its values stay in other files")
            return
        plain = not values.memory_form(source.get_type())[1].hasobject
        if plain and plist.get_nfilters() and not is_large(source):
            # As they are stored: a lossy filter would lose more in a second pass.
            for start in chunk_starts(source):
                skipped, chunk = source.read_direct_chunk(start)
                copy.write_direct_chunk(start, chunk, skipped)
            return
        for slab in values.slabs(source, copy):
            values.write_slab(copy, slab, self._repointed(values.read_slab(source, slab)))

    def _repointed(self, array: NDArray[Any]) -> NDArray[Any]:
        """Change every reference in `array` to name the same thing in the copy."""
        if not array.dtype.hasobject:
            return array
        for name in array.dtype.names or ():
            self._repointed(array[name])
        if array.dtype.names is None:
            for index, value in np.ndenumerate(array):
                if isinstance(value, np.ndarray):
                    # h5py labels a big-endian sequence as native, and would swap it on writing.
                    declared = h5t.check_vlen_dtype(array.dtype)
                    swapped = isinstance(declared, np.dtype) and declared.byteorder == ">"
                    array[index] = value.view(declared) if swapped else self._repointed(value)
                elif isinstance(value, h5r.Reference) and value:
                    array[index] = self._reference(value)
        return array

    def _reference(self, old: Any) -> Any:
        path, region = self.tree.target(old)
        if path is None:
            self.notes.append(f"{shown(self.at)} refers to a deleted object; the reference is null")
            return type(old)()
        return h5r.create(self.root, path, old.typecode, region)
