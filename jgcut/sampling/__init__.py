"""A sampler is a list of moves. This package holds the moves, and what wraps them."""
