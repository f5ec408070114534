"""bh_tomo's picks, which know only their trace, and the RAMAC .tlf file that places each trace."""

import re
from pathlib import Path

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io import tables, taking
from jgcut.io.files import read_text, reading

# By MHz, as in bh_tomo: metres from the cable's mark to the centre of transmitter and receiver.
OFFSETS = {"100": (0.665, 0.665), "250": (0.325, 0.365)}


def _columns(path: Path, *names: str) -> np.ndarray:
    table = tables.read_table(tables.read_lines(path), (len(names),), ())
    if table.width != len(names):
        raise InputError(f"expected the columns {', '.join(names)}, but it has {table.width}.")
    return taking.matrix(table).T


def geometry_of(path: Path, part: str | None) -> Path | None:
    """The .tlf file that is named as a `part`. It lies beside the picks, unless a path is given."""
    if path.suffix.lower() == ".tlf":
        raise InputError(f"this places traces, but has no times. Give PICKS:{path.name}.")
    if not (part and part.lower().endswith(".tlf")):
        return None
    return Path(part) if Path(part).is_file() else path.parent / part


def read_traces(path: Path, geometry: Path) -> tables.Table:
    """Each line of a .tlf is a fan: the transmitter stands, and the receiver moves evenly. bh_tomo
    counts traces from 1, and a .tlf from 0 or from 1."""
    traces, times, sigma = _columns(path, "trace", "t", "sigma")
    with reading(geometry):
        fans = _columns(geometry, "first", "last", "start", "end", "fixed")
        first, last = fans[:2]
        if first[0] not in (0, 1) or (last < first).any() or (first[1:] <= last[:-1]).any():
            raise InputError("its traces are not in order, from 0 or 1. Correct their numbers.")
    fans[:2] += 1 - first[0]
    first, last, start, end, fixed = fans[:, fans[0].searchsorted(traces, "right").clip(1) - 1]
    if (stray := ((traces < first) | (traces > last) | (traces % 1 != 0)) & (times != -1)).any():
        raise InputError(
            f"{geometry.name} has no trace {traces[stray][0]:g}, counting from 1. Give the .tlf "
            "that was recorded with these picks."
        )
    moving = start + (end - start) * (traces - first) / np.maximum(last - first, 1)
    source, receiver = _offsets(geometry)
    rows = np.c_[(fixed + source).round(6), (moving + receiver).round(6), times, sigma, times != -1]
    return tables.Table.of_numbers(["sdepth", "rdepth", "t", "sigma", "valid"], rows)


def _offsets(geometry: Path) -> tuple[float, float]:
    """By the antennas that the .rad file beside it names."""
    wanted = geometry.with_suffix(".rad").name.lower()
    for header in (each for each in geometry.parent.iterdir() if each.name.lower() == wanted):
        with reading(header):
            found = re.search(r"^ANTENNAS?\s*:.*?(?<!\d)(100|250)(?!\d)", read_text(header), re.M)
        if found:
            source, receiver = OFFSETS[found[1]]
            note(
                f"{header.name} names antennas of {found[1]} MHz, whose centres are taken to be "
                f"{source} m (transmitter) and {receiver} m (receiver) below the positions in "
                f"{geometry.name}. If those are of the centres already, move the .rad file away."
            )
            return source, receiver
    note(
        f"No .rad file names known antennas, so the positions in {geometry.name} are taken for "
        "their centres. If the cables were marked elsewhere, shift the collars in --holes."
    )
    return 0, 0
