"""Sources whose files are not on a disk: they lie at a URL, or inside one of our stores.

`naming` tells them from ordinary paths. `at_url` and `in_store` list their files, and each file
can write a copy of itself to scratch space. `peeking` reads only a header from afar.
"""
