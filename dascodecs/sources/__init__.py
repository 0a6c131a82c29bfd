"""The files that a job is given: on a disk, at a URL, or inside one of our stores.

`naming` tells these apart. `discover`, `at_url` and `in_store` list the files of each, and those
that are not on a disk can write a copy to scratch space. `peeking` reads only a header from afar,
and `matching` pairs files with stored ones.
"""
