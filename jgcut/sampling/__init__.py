"""A sampler is a list of moves. This package holds the moves, and how they adapt in burn-in."""
