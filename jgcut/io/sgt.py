"""pyGIMLi's unified data format: a counted block of sensors, then a counted block of picks."""

import re

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io.cells import as_numbers
from jgcut.io.columns import understand
from jgcut.io.tables import Table
from jgcut.io.workbooks import Lines

_COUNT = re.compile(r"\s*(\d+)\s*(#.*)?")


def is_sgt(lines: Lines) -> bool:
    first = next((line for _, line in lines if not line.lstrip().startswith("#")), "")
    names = (set(re.sub(r"#|/\S*", " ", line.lower()).split()) for _, line in lines if "#" in line)
    is_named = any({"s", "g"} <= each or {"x"} < each <= set("xyz") for each in names)
    return is_named and bool(_COUNT.fullmatch(first))


def _block(lines: Lines, what: str, usual: str) -> tuple[Table, Lines]:
    """The first counted block, and the lines after it."""
    content = [(i, line) for i, (_, line) in enumerate(lines) if line.partition("#")[0].strip()]
    if not (content and (match := _COUNT.fullmatch(content[0][1]))):
        raise InputError(f"the line that counts the {what} is missing. Check the counts.")
    if not 0 < len(content := content[1 : 1 + int(match[1])]) == int(match[1]):
        raise InputError(f"it promises {match[1]} {what}, and is truncated or miscounted.")
    rows = {lines[index][0]: line.partition("#")[0].split() for index, line in content}
    comments = (line.partition("#")[2].lower() for _, line in lines[: content[0][0]])
    named = [each.split() for each in comments if usual[0] in re.split(r"\s|/\S*", each)]
    names = named[-1] if named else usual.split()[: len(next(iter(rows.values())))]
    return Table.of(names, rows, True), lines[content[-1][0] + 1 :]


def read_sgt(lines: Lines) -> Table:
    """With the sensors' own cells beside each pick. Their vertical is elevation, and times are in
    seconds unless that is said."""
    sensors, rest = _block(lines, "sensors", "x y z")
    picks, rest = _block(rest, "picks", "s g t")
    after = [line for _, line in rest if not line.lstrip().startswith("#")]
    if after and not _COUNT.fullmatch(after[0]):
        raise InputError("there are more picks than the file's count says. Correct the count.")
    if len(after) > 1:
        note("The points after the picks, such as those of topography, are not used.")
    axes = {name[0]: index for index, name in enumerate(sensors.header)}
    # pyGIMLi keeps the vertical of a 2-D survey in y, and then writes z as zeros.
    is_flat = "y" in axes and not ("z" in axes and as_numbers(sensors.cells[:, axes["z"]]).any())
    roles = {"x": "x", "y": "elevation"} if is_flat else {"x": "x", "y": "y", "z": "elevation"}
    columns, count = dict(zip(picks.header, picks.cells.T, strict=False)), len(sensors.cells)
    for end, names in {"s": ("s", "shot"), "r": ("g", "geophone")}.items():
        numbers = as_numbers(next((columns.pop(n) for n in names if n in columns), np.array([""])))
        if not np.isin(numbers - 1, np.arange(count)).all():
            raise InputError(f"s and g must refer to sensors 1 to {count}. Check them.")
        for axis in (each for each in roles if each in axes):
            name = end + roles[axis] + sensors.header[axes[axis]][1:]
            columns[name] = sensors.cells[numbers.astype(int) - 1, axes[axis]]
    for name in [each for each in columns if understand(each).role in ("t", "sigma")]:
        if as_numbers(cells := columns.pop(name)).any():  # Errors that are not known are zeros.
            columns[name + "/s" * ("/" not in name)] = cells
    widths = picks.widths + len(columns) - len(picks.header)
    return Table(list(columns), np.column_stack(list(columns.values())), picks.lines, widths, True)
