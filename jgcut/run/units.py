"""The units of a run's variables."""

import re

import xarray as xr

from jgcut.run.settings import Inputs

_OF_THE_MODEL = "velocity|mean|std|(code|facies|log|soft)_velocity|soft_sigma|prior_mean"
_OF_PICKS = r"(_picks_\d+)?"
_DELAYS = "(change_)?time_zero|(source|receiver)_static"
_TIMES = f"time|mispick|rms_.*|(sigma|residual|{_DELAYS}){_OF_PICKS}"
_SPREADS = "(time_zero|static|wave)_spread"
_LENGTHS = (
    f"[sr][xyz]{_OF_PICKS}|(log|soft|sensor|drift)_[xyz]|easting|northing|elevation|.*_length_[xz]"
)


def unit_of(name: str, inputs: Inputs) -> dict[str, str]:
    """A variable's attributes. "velocity" may stand for a quantity of the user's own."""
    image, time = inputs.image, inputs.picks.time_unit if inputs.picks else ""
    if re.fullmatch(_OF_THE_MODEL, name):
        is_speed = image.quantity == "velocity" and bool(time)
        unit = image.unit or f"m/{time}" * is_speed
        return {"long_name": image.quantity} | ({"units": unit} if unit else {})
    if name.startswith("water_content"):
        return {"units": "m3/m3"}
    if re.fullmatch(_LENGTHS, name):
        return {"units": "m"}
    return {"units": time} if time and re.fullmatch(f"{_TIMES}|{_SPREADS}", name) else {}


def labelled(tree: xr.DataTree, inputs: Inputs) -> xr.DataTree:
    unknowns = {name for survey in inputs.surveys.values() for name in survey.unknowns}
    own = {"observed_data": inputs.surveys, "posterior": unknowns, "warmup_posterior": unknowns}
    for group in tree.children.values():
        for name, variable in group.variables.items():
            if name not in own.get(str(group.name), ()):  # A user's may have any name.
                variable.attrs |= unit_of(str(name), inputs)
    return tree
