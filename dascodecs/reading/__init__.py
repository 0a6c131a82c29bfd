"""Reading a store for a user: `open_archive`, `open_overview`, and what cuts and plugins share.

`bounds` parses the spans, `selection` finds their rows and channels, and `stretches` cuts those at
each gap.
"""
