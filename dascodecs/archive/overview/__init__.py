"""Each channel's RMS and peak over about a second, and coarser levels of the same.

`windows` cuts rows into windows, `levels` measures them, `tiles` stores the windows of one block,
and `pyramid` knows all the tiles of a track. No file needs any of it: all can be made again from
the samples.
"""
