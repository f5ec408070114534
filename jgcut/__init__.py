"""Probabilistic geophysical inversion with training images and graph cuts."""

import lazy_loader

# The public names are in __init__.pyi. They load on first use, so `jgcut --help` needs no JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
