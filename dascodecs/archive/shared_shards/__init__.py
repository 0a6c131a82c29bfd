"""A shard that many workers write at once, in the layouts of Bicer, Yin and Agrawal."""
