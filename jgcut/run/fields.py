"""The variables on the model's cells, from stored draws."""

from collections.abc import Sequence

import h5netcdf
import numpy as np

from jgcut.run.folder import Arrays, Folder
from jgcut.run.settings import Inputs, Settings
from jgcut.run.units import unit_of

BLOCK_VALUES = 2**21  # Written at a time.


def _models(folder: Folder, step: int, settings: Settings, inputs: Inputs) -> Arrays:
    """The variables on the model's cells, for all chains."""
    image = inputs.image
    draw = folder.load_draw(step, "state/model", "parameters/facies_velocity", "drawn/texture")
    model = draw["state/model"]
    found = {"velocity": image.to_velocity(model, draw.get("parameters/facies_velocity"))}
    if (texture := draw.get("drawn/texture")) is not None:
        found = {"velocity": found["velocity"] * np.exp(texture), "texture": texture}
    found |= {"facies": model} if image.is_facies else {}
    if settings.petrophysics:
        drawn = inputs.relation(settings.petrophysics).drawn
        found["water_content"] = drawn(found["velocity"], found.get("facies"), settings.seed, step)
    return found


def moments(
    name: str, folder: Folder, steps: Sequence[int], settings: Settings, inputs: Inputs
) -> np.ndarray:
    """The means of one of them and of its square."""
    draws = (_models(folder, step, settings, inputs)[name].astype(float) for step in steps)
    return np.divide(sum(np.mean([v, v * v], 1) for v in draws), len(steps))


def stacked(folder: Folder, steps: list[int], settings: Settings, inputs: Inputs) -> Arrays:
    draws = [_models(folder, step, settings, inputs) for step in steps]
    return {name: np.stack([draw[name] for draw in draws], 1, dtype="f4") for name in draws[0]}


def write(
    group: h5netcdf.Group, folder: Folder, steps: list[int], settings: Settings, inputs: Inputs
) -> None:
    first, grid, image = _models(folder, steps[0], settings, inputs), settings.grid, inputs.image
    # Few distinct values pack well, and others once their bytes are shuffled. Texture hardly does.
    blocky = {"facies"} | ({"velocity"} if image.is_facies and "texture" not in first else set())
    variables = {}
    for name in first:
        packing = {"compression": "gzip", "compression_opts": 1, "shuffle": name not in blocky}
        variables[name] = group.create_variable(
            name, ("chain", "draw", *grid.centres), "f4", chunks=(1, 1, *grid.shape),
            **({} if name == "texture" else packing),
        )  # fmt: skip
    for name, variable in variables.items():
        variable.attrs.update(unit_of(name, inputs))
    count = max(BLOCK_VALUES // first["velocity"].size, 1)
    for start in range(0, len(steps), count):
        for name, values in stacked(folder, steps[start : start + count], settings, inputs).items():
            variables[name][:, start : start + values.shape[1]] = values
