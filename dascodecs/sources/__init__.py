"""The files that a job is given: on a disk, at a URL, in a zip file, or inside one of our stores.

`inventory` lists every entry of them as a `SourceFile`, and every job starts from that list. It
uses `naming` to tell the kinds apart, `disk`, `remote` and `stores` to walk each kind, and `rules`
and `own_files` to say what an entry is. `address` gives a URL the path under which stores know it,
`matching` pairs files with stored ones, `scratch` holds the copies of files that are fetched, and
`peeking` reads only a header from afar.
"""
