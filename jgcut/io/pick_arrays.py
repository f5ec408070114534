"""Picks in named arrays, such as SIPPI's, as a table."""

import re

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io.arrays import Stored
from jgcut.io.cells import no_data
from jgcut.io.columns import ENDS, LABELS, OF_PICKS, is_other_time, understand
from jgcut.io.tables import MOST_COLUMNS, Table
from jgcut.io.unused import check_unused

_SIPPI = "dt", "i_use", "Ct"
_POINTS = {"s": "s|src|sources?|tx|shots?", "r": "r|rec|rcv|receivers?|rx|geophones?"}


def _role(name: str, array: Stored) -> str:
    """That of a column, or of SIPPI's; "s" or "r" for whole points; or none."""
    field = name.rpartition(".")[2]
    ends = [end for end, names in _POINTS.items() if re.fullmatch(names, field.lower())]
    if field in _SIPPI or (ends and (array.axes == 2 or field.lower() != "rx")):
        return ends[0] if ends else field
    role = "t" if is_other_time(field) else understand(field).role or ""
    is_odd = (role in ENDS and array.axes > 1) or (role in LABELS and not array.axes)
    return role if role in OF_PICKS and not is_odd else ""


def has_picks(stored: dict[str, Stored]) -> bool:
    """If not, they are an image."""
    roles = {_role(name, array): array for name, array in stored.items()}
    has_ends = {"s", "r"} <= {role[0] for role in roles if role in (*ENDS, *"sr")}
    return "t" in roles and (has_ends or roles["t"].axes < 2)


def read_arrays(stored: dict[str, Stored]) -> tuple[Table, np.ndarray | None]:
    """With any covariance."""
    roles = {name: role for name, array in stored.items() if (role := _role(name, array))}
    matrices = [each for each in stored.values() if each.axes == 2]
    if "t" not in roles.values():
        if len(matrices) != 1 or min(matrices[0].shape) >= MOST_COLUMNS:
            raise InputError(f"picks need arrays such as S, R and t. It has {', '.join(stored)}.")
        rows = matrices[0].load().squeeze()
        return Table.of_numbers([], max(rows, rows.T, key=len)), None
    # The rest are not loaded, so each is taken to hold numbers, and several if it has an axis.
    check_unused((n, ["1", "2"][: 1 + a.axes]) for n, a in stored.items() if n not in roles)
    found = {name: stored[name].load().astype(float).squeeze() for name in roles}
    given = {roles[name]: found.pop(name) for name in roles if roles[name] in _SIPPI}
    delays, used, shared = (given.get(name, np.zeros(0)) for name in _SIPPI)
    time = next(name for name in found if roles[name] == "t")
    count = found[time].size
    if delays.any() and delays.shape in ((), found[time].shape):
        note("dt is subtracted from the times, as SIPPI's mean modelling error.")
        found[time] = found[time] - delays * ~no_data(np.atleast_1d(found[time]))
    elif delays.any() or (shared.any() and shared.shape != (count, count)):
        raise InputError("dt needs a row for each pick, and Ct a column too. Save them so.")
    columns = _columns(found, roles, found[time].shape)
    if used.size:  # It counts from 1, or is a mask.
        is_mask, numbers = used.size == count and used.max() <= 1, np.arange(count) + 1
        if not (is_mask or np.isin(used, numbers).all()):
            raise InputError(f"i_use must hold numbers of picks from 1 to {count}. Correct it.")
        columns.append(("use", used.ravel() if is_mask else np.isin(numbers, used)))
    names, values = zip(*columns, strict=True)
    return Table.of_numbers(list(names), np.column_stack(values)), shared if shared.any() else None


def _columns(found: dict[str, np.ndarray], roles: dict[str, str], shape: tuple) -> list[tuple]:
    """With their names, for times of this `shape`. In a matrix, the sensors are listed apart."""
    columns = [(n.rpartition(".")[2], a) for n, a in found.items() if roles[n] not in ("s", "r")]
    for name in (each for each in found if roles[each] in ("s", "r")):
        axes = found[name].T if len(np.atleast_2d(found[name])) in shape else found[name]
        if axes.shape[:1] not in ((2,), (3,)):
            raise InputError(f"{name} needs 2 or 3 coordinates for each pick, not {axes.shape}.")
        letters = "xz" if len(axes) == 2 else "xyz"
        columns += [
            (roles[name] + letter, axis) for letter, axis in zip(letters, axes, strict=True)
        ]
    ends = {name: role[0] for name, _ in columns if (role := understand(name).role) in ENDS}
    if len(shape) == 2:
        down = "s" if shape[0] in (a.size for name, a in columns if ends.get(name) == "s") else "r"
        columns = [(name, a[..., None] if ends.get(name) == down else a) for name, a in columns]
        note(f"The rows of the times are taken for {'sources' if down == 's' else 'receivers'}.")
    try:
        return [(name, np.broadcast_to(array, shape).ravel()) for name, array in columns]
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in found.items())
        raise InputError(f"the shapes {shapes} do not match. Save a row for each pick.") from None
