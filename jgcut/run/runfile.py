"""run.nc: the draws and what was learnt from them, as a DataTree in ArviZ's schema."""

import dataclasses
import shutil

import h5netcdf
import numpy as np
import xarray as xr

from jgcut.base.threads import one_thread
from jgcut.base.tuning import tuning
from jgcut.base.writing import Forbearing, replacing
from jgcut.priors.gaussian import InferredField
from jgcut.priors.windows import window_shape
from jgcut.run import changes, fields
from jgcut.run.folder import Folder
from jgcut.run.opening import open_run
from jgcut.run.outline import outline
from jgcut.run.predictive import Predictive
from jgcut.run.settings import Inputs, Settings
from jgcut.run.units import labelled
from jgcut.values.data import numbered
from jgcut.values.grid import Grid

WINDOW_COUNT, WINDOW_CELLS = 200, 4_000_000
TRACED_DRAWS = 12  # Whose rays stand for those of all.


def write_run(folder: Folder, settings: Settings, inputs: Inputs, whole: bool = True) -> bool:
    """Write run.nc from the checkpoint, a few draws at a time. False if there is no draw yet.

    Unless it is `whole`, it lacks the changes.
    """
    if not (tree := outline(folder, settings, inputs)):
        return False
    windows = _windows(settings.grid, inputs, tree)
    own = "window_" * (windows.shape[1:] != settings.grid.shape)
    tree["constant_data/image_windows"] = xr.DataArray(
        windows, dims=("window", *(own + axis for axis in settings.grid.centres))
    )
    has_predictive = inputs.data_size and not settings.likelihood
    predictive = Predictive(settings, inputs) if has_predictive else None
    if predictive and inputs.image.is_facies and not tree["posterior"].data_vars:
        # A pick's likelihood then takes few values, and ArviZ fails to fit a tail to them.
        predictive.groups = ["posterior_predictive"]
    for group in predictive.groups if predictive else ():
        tree[group] = xr.Dataset(coords=tree["sample_stats"].to_dataset().coords)
    if settings.petrophysics:
        steps = _model_groups(tree)["posterior" if inputs.data_size else "prior"]
        mean, square = fields.moments("water_content", folder, steps, settings, inputs)
        for name, values in {"mean": mean, "std": np.sqrt((square - mean**2).clip(0))}.items():
            tree[f"moments/water_content_{name}"] = xr.DataArray(
                values, dims=list(settings.grid.centres)
            )
    if inputs.repeats:
        for group in ("posterior", "moments"):
            tree[group] = (
                tree[group].to_dataset().assign_coords(date=numbered(inputs.repeats.dates)[0])
            )
    with replacing(folder.path / "run.nc") as scratch:
        packed = {"/constant_data": {"image_windows": {"zlib": True, "complevel": 1}}}
        scratch.write_bytes(labelled(tree, inputs).to_netcdf(engine="h5netcdf", encoding=packed))
        with Forbearing(scratch, "r+") as disk, h5netcdf.File(disk, "a") as file:
            for group, steps in _model_groups(tree).items():
                fields.write(file[group], folder, steps, settings, inputs)
            if predictive:
                steps = _model_groups(tree)["posterior"]
                predictive.write(file, folder, steps, inputs)
            if whole and inputs.repeats:
                models = _some_models(folder, tree, settings, inputs)
                with one_thread():
                    changes.write(file, models, settings, inputs)
        # Windows cannot replace an open file. This closes all of xarray's, until next needed.
        with xr.set_options(file_cache_maxsize=1):
            xr.open_dataset(scratch, engine="h5netcdf").close()
    folder.forget_report()
    return True


def add_cautions(folder: Folder, cautions: list[str]) -> None:
    """To a run.nc that is not open: what its verdict holds against it, a line for each."""
    with replacing(folder.path / "run.nc") as scratch:
        shutil.copyfile(folder.path / "run.nc", scratch)
        with Forbearing(scratch, "r+") as disk, h5netcdf.File(disk, "a") as file:
            file.attrs["cautions"] = "\n".join(cautions)


def run_so_far(folder: Folder, settings: Settings, inputs: Inputs) -> xr.DataTree | None:
    """Enough of run.nc to judge its convergence. Only a large run is written to get it."""
    thinning, latest = settings.thinning, folder.load_latest()
    count = len(thinning.kept(int(latest["step"]))) if latest else 0
    if thinning.draw_bytes * count > tuning().draw_bytes:
        return open_run(folder.path) if write_run(folder, settings, inputs, False) else None
    if tree := outline(folder, settings, inputs):
        axes = "chain", "draw", *settings.grid.centres
        dry = dataclasses.replace(settings, petrophysics=None)
        for group, steps in _model_groups(tree).items():
            models = {
                name: (axes, v) for name, v in fields.stacked(folder, steps, dry, inputs).items()
            }
            tree[group] = tree[group].to_dataset().assign(models)
    return tree


def _some_models(
    folder: Folder, tree: xr.DataTree, settings: Settings, inputs: Inputs
) -> np.ndarray:
    """Velocities from all over the posterior."""
    steps, dry = _model_groups(tree)["posterior"], dataclasses.replace(settings, petrophysics=None)
    late = np.linspace(len(steps) - 1, len(steps) / 2, TRACED_DRAWS).astype(int)
    chains = np.linspace(0, settings.chains, TRACED_DRAWS, endpoint=False).astype(int)
    draws = (fields.stacked(folder, [steps[index]], dry, inputs)["velocity"] for index in late)
    return np.array([draw[chain, 0] for draw, chain in zip(draws, chains, strict=True)])


def _model_groups(tree: xr.DataTree) -> dict[str, list[int]]:
    """With the steps of their draws."""
    names = [name for name in tree.children if name.endswith(("posterior", "prior"))]
    return {name: tree[name].to_dataset()["step"].values.tolist() for name in names}


def _windows(grid: Grid, inputs: Inputs, tree: xr.DataTree) -> np.ndarray:
    """Enough of the image to judge the draws without it; or draws of the inferred prior."""
    count = min(WINDOW_COUNT, WINDOW_CELLS // grid.size)
    if picks := inputs.image.inferred_from:
        field = InferredField(grid, picks)
        draws = np.stack([np.ravel(tree["posterior"][name]) for name in field.names], 1)
        return field.samples(draws[np.linspace(0, len(draws) - 1, count // 2 + 1).astype(int)])
    return inputs.image.sample_windows(window_shape(inputs.image, grid.shape), count)
