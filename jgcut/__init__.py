"""Probabilistic geophysical inversion with training images and graph cuts."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jgcut.api import invert, prior, resume
    from jgcut.errors import InputError, RunError
    from jgcut.forward.eikonal import Eikonal
    from jgcut.forward.straight import StraightRays
    from jgcut.grid import Grid
    from jgcut.image import TrainingImage
    from jgcut.io.images import read_image
    from jgcut.io.picks import read_picks
    from jgcut.proposals.paper import GraphCut
    from jgcut.run.runfile import open_run
    from jgcut.survey import Picks
    from jgcut.synthetic import make_image

__all__ = [
    "Eikonal",
    "GraphCut",
    "Grid",
    "InputError",
    "Picks",
    "RunError",
    "StraightRays",
    "TrainingImage",
    "invert",
    "make_image",
    "open_run",
    "prior",
    "read_image",
    "read_picks",
    "resume",
]

# Names load on first use, so that `jgcut --help` need not wait for JAX.
_HOMES = {
    "api": ("invert", "prior", "resume"),
    "errors": ("InputError", "RunError"),
    "forward.eikonal": ("Eikonal",),
    "forward.straight": ("StraightRays",),
    "grid": ("Grid",),
    "image": ("TrainingImage",),
    "io.images": ("read_image",),
    "io.picks": ("read_picks",),
    "proposals.paper": ("GraphCut",),
    "run.runfile": ("open_run",),
    "survey": ("Picks",),
    "synthetic": ("make_image",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jgcut.{module}"), name)
    raise AttributeError(f"module 'jgcut' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
