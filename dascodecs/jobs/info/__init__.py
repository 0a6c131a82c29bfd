"""What a store holds: `summary` in figures and `plot` in a picture."""
