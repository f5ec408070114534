"""pyGIMLi's unified data format: a counted block of sensors, then a counted block of picks."""

import re

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io import tables, taking
from jgcut.io.columns import in_metres, locate
from jgcut.io.workbooks import Lines

_ALIASES = {"std": "err", "error": "err", "tt": "t", "time": "t", "shot": "s", "geophone": "g"}
_COUNT = re.compile(r"\s*(\d+)\s*(#.*)?")


def is_sgt(lines: Lines) -> bool:
    content = [line for _, line in lines if not line.lstrip().startswith("#")]
    names = (set(re.sub(r"#|/\S*", " ", line.lower()).split()) for _, line in lines if "#" in line)
    starts_with_count = bool(content and _COUNT.fullmatch(content[0]))
    return starts_with_count and any({"s", "g"} <= n or {"x"} < n <= set("xyz") for n in names)


def _block(lines: Lines, what: str, known: str) -> tuple[dict, dict, Lines]:
    """The columns of the first counted block by name, their units, and the lines after it."""
    names: list[str] = []
    count, rows = None, []
    for index, (number, line) in enumerate(lines):
        data, _, comment = line.partition("#")
        if count is None and data.strip():
            if not (match := _COUNT.fullmatch(line)):
                raise InputError(f"line {number} should count the {what}. Check the counts.")
            count = int(match[1])
        elif data.strip():
            rows.append(tables.Row(number, data.split()))
            if len(rows) == count:
                names = names or known.split()[: min(len(rows[0].cells), 3)]
                stems = [_ALIASES.get(stem := name.partition("/")[0], stem) for name in names]
                columns = {stem: i for i, stem in enumerate(stems) if stem in known.split()}
                taking.note_unused(names, columns.values())
                units = locate([names[i] for i in columns.values()], [*"xyzt", "sigma"])[1]
                return (
                    taking.numbers(tables.Table(names, rows, True), columns),
                    units,
                    lines[index + 1 :],
                )
        elif not rows and known[0] in re.split(r"[\s]|/\S*", comment.lower()):
            names = comment.lower().split()
    raise InputError(
        f"the file promises {count or 'some'} {what} but holds {len(rows)}. It is truncated, or "
        "the count is wrong."
    )


def read_sgt(lines: Lines, timed: bool) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Columns and units by role. The vertical is elevation; times are seconds unless said."""
    sensors, lengths, rest = _block(lines, "sensors", "x y z")
    sensors = in_metres(sensors, lengths)
    data, units, rest = _block(rest, "picks", "s g t err valid")
    if not ({"s", "g", *"t" * timed} <= set(data) and "x" in sensors and len(sensors) > 1):
        raise InputError("an .sgt file needs sensors with x and y or z, and picks with s, g and t.")
    after = [line for _, line in rest if not line.lstrip().startswith("#")]
    if after and not _COUNT.fullmatch(after[0]):
        raise InputError("there are more picks than the file's count says. Correct the count.")
    if len(after) > 1:
        note("The points after the picks, such as those of topography, are not used.")
    # pyGIMLi keeps the vertical of a 2-D survey in y, and then writes z as zeros.
    vertical = "y" if "y" in sensors and not np.any(sensors.get("z", 0)) else "z"
    sensors["elevation"] = sensors.pop(vertical)
    sensors.pop("z", None)
    values = {"t": data["t"]} if "t" in data else {}
    if np.any(data.get("err", 0)):
        values["sigma"] = data["err"]
    for end, index in (("s", data["s"]), ("r", data["g"])):
        if not np.isin(index, np.arange(len(sensors["x"])) + 1).all():
            raise InputError(
                f"picks must refer to sensors 1 to {len(sensors['x'])}. Check s and g."
            )
        values |= {end + axis: column[index.astype(int) - 1] for axis, column in sensors.items()}
    return values, ({"t": "s", "sigma": "s"} if "t" in data else {}) | units
