"""settings.toml, which repeats a run from the copies of its inputs in its own folder."""

from pathlib import Path

import numpy as np
import tomli_w

from jgcut.base.writing import write_text
from jgcut.io.export import point_csv
from jgcut.io.picks import format_picks
from jgcut.io.soft import format_soft
from jgcut.run.settings import CUSTOM, DEPTH, Inputs, Settings
from jgcut.values.data import PICKS
from jgcut.values.frame import Frame
from jgcut.values.image import VALUE
from jgcut.values.petrophysics import QUANTITIES


def write_recipe(folder: Path, settings: Settings, inputs: Inputs) -> None:
    image, picks, logs, grid = inputs.image, inputs.picks, inputs.logs, settings.grid
    if inputs.surveys.keys() - {PICKS} or settings.proposal or image.stated:  # Python only.
        return
    recipe: dict = {"cell": grid.cell}
    frame = picks.frame if picks else Frame()
    if not image.inferred_from:
        recipe = {"ti": "checkpoint/inputs.npz", "variable": "image", "nodata": "nan"} | recipe
    if image.quantity in QUANTITIES:
        recipe["quantity"] = image.quantity
    if image.is_facies and image.quantity != VALUE:
        recipe["velocity"] = ",".join(
            f"{code!s}={low!s}" + f"..{high!s}" * bool(high > low)
            for code, (low, high) in zip(image.codes, image.bounds, strict=True)
        )
    if image.facies:
        recipe["facies"] = ",".join(f"{name}={code:g}" for name, code in image.facies.items())
    if inputs.soft:
        write_text(folder / "checkpoint/soft.csv", format_soft(inputs.soft, frame))
        recipe["soft"] = "checkpoint/soft.csv"
    if inputs.surface is not None:
        write_text(folder / "checkpoint/surface.csv", point_csv(inputs.surface, {}, frame))
        recipe["surface"] = "checkpoint/surface.csv"
    if picks:
        recipe.setdefault("surface", "none")
        write_text(folder / "checkpoint/picks.csv", format_picks(picks, for_rerun=True))
        if inputs.repeats:
            write_text(folder / "checkpoint/repeats.csv", format_picks(inputs.repeats, True, True))
            recipe["repeat"] = "checkpoint/repeats.csv"
        recipe = {"picks": "checkpoint/picks.csv", "time-unit": picks.time_unit} | recipe
        recipe |= {"extent": grid.extent, "forward": settings.forward}
        errors = inputs.surveys[PICKS].errors or settings.errors
        recipe |= {name.replace("_", "-"): v for name, v in vars(errors).items()}
        recipe |= {"field": settings.field, "frequency": settings.frequency}
        if picks.covariance is not None:
            recipe["covariance"] = "checkpoint/inputs.npz"
        if settings.likelihood == CUSTOM:
            recipe["likelihood"] = CUSTOM
    else:
        recipe["shape"] = grid.shape
    if settings.trend == DEPTH:
        recipe["trend"] = DEPTH
    elif settings.trend:
        recipe["trend"] = "checkpoint/inputs.npz:trend/model"
        recipe["ti-trend"] = "checkpoint/inputs.npz:trend/image"
    if logs:
        write_text(
            folder / "checkpoint/logs.csv", point_csv(logs.points, {logs.kind: logs.values}, frame)
        )
        recipe["hard"] = "checkpoint/logs.csv"
    recipe |= {
        name: getattr(settings, name)
        for name in ("method", "chains", "steps", "thin", "seed", "device", "batch", "petrophysics")
    }
    if settings.phi:
        recipe["phi"] = "..".join(map(str, settings.phi))
    known = {key: np.asarray(v).tolist() for key, v in recipe.items() if v is not None}
    command = f"# jgcut {'invert' if picks else 'prior'} --config settings.toml --out NEW"
    write_text(folder / "settings.toml", f"{command}\n{tomli_w.dumps(known)}")
