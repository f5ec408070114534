"""bh_tomo's picks, which know only their trace, and the RAMAC .tlf file that places each trace."""

from pathlib import Path

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io import tables, taking
from jgcut.io.files import reading


def _columns(path: Path, names: list[str]) -> dict[str, np.ndarray]:
    table = tables.read_table(tables.read_lines(path), (len(names),), ())
    if table.usual_width != len(names):
        raise InputError(f"expected the columns {', '.join(names)}, but it has {table.width}.")
    return taking.numbers(table, {name: index for index, name in enumerate(names)})


def geometry_of(path: Path, part: str | None) -> Path | None:
    """The .tlf file that is named as a `part`. It lies beside the picks, unless a path is given."""
    if path.suffix.lower() == ".tlf":
        raise InputError(f"this places traces, but has no times. Give PICKS:{path.name}.")
    if not (part and part.lower().endswith(".tlf")):
        return None
    return Path(part) if Path(part).is_file() else path.parent / part


def read_traces(path: Path, geometry: Path) -> dict[str, np.ndarray]:
    """Columns by role. Each line of a .tlf is a fan: the transmitter stands, and the receiver moves
    evenly. It counts traces from 0, and bh_tomo from 1."""
    picks = _columns(path, ["trace", "t", "sigma"])
    with reading(geometry):
        fans = _columns(geometry, ["first", "last", "start", "end", "fixed"])
        if (fans["last"] < fans["first"]).any() or (fans["first"][1:] <= fans["last"][:-1]).any():
            raise InputError("its traces are not in order. Correct their numbers.")
    if (unpicked := picks["t"] == -1).any():
        note(f"Left out {unpicked.sum()} traces whose time is -1, for not picked.")
    traces, times, sigma = (column[~unpicked] for column in picks.values())
    own = np.searchsorted(fans["first"], traces - 1, "right").clip(1) - 1
    first, last, start, end, fixed = (column[own] for column in fans.values())
    if (stray := (traces - 1 < first) | (traces - 1 > last) | (traces % 1 != 0)).any():
        raise InputError(
            f"{geometry.name} has no trace {traces[stray][0]:g}, counting from 1. Give the .tlf "
            "that was recorded with these picks."
        )
    note(
        f"The positions in {geometry.name} are taken as depths of the antennas' centres, and the "
        "times as they are. If the cables were marked elsewhere, shift the collars in --holes; for "
        "raw times, add --time-zero."
    )
    moving = start + (end - start) * (traces - 1 - first) / np.maximum(last - first, 1)
    return {"sdepth": fixed, "rdepth": moving.round(6), "t": times, "sigma": sigma}
