"""LAS well logs, as a table."""

import csv
import io
import logging
import re
from numbers import Real
from typing import Any

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io import tables
from jgcut.io.columns import METRES, understand, unit_of
from jgcut.io.files import SENTINELS, decoding
from jgcut.io.workbooks import Lines

# By their elevation's name: how a header says that depths count from the kelly bushing, the drill
# floor or the ground.
_DATUMS = {"EKB": "r?kb|kelly.*", "EDF": "df|d(rill|errick).*", "EGL": "gl|gs|ground.*"}


def read_las(lines: Lines) -> tables.Table:
    """Its curves, with the well's name, and its position and height if the header has them."""
    import lasio

    logging.getLogger("lasio").setLevel(logging.ERROR)
    with decoding("LAS", "Sections of tests or lithology may be the cause: save it as a table."):
        file = lasio.read(io.StringIO(_spaced(line for _, line in lines)), engine="normal")
        names = [f"{curve.mnemonic} [{curve.unit}]".removesuffix(" []") for curve in file.curves]
        columns = [curve.data.tolist() for curve in file.curves]
        depths = np.array(columns[0], float)
        facts = {item.mnemonic.upper(): item for item in (*file.params, *file.well)}
    stated = [file.curves[0], *(facts[key] for key in ("STRT", "STOP", "STEP") if key in facts)]
    units = {unit_of(item.unit) or item.unit for item in stated if item.unit}
    if len(units) > 1 or not units <= set(METRES):
        raise InputError(
            f"its depths are in {' and '.join(sorted(units))}. Give STRT, STOP, STEP and the first "
            "curve one unit of length."
        )
    unit = next(iter(units), "m")
    names[0] = f"depth [{unit}]"
    constants = {
        "well": str(facts["WELL"].value) if "WELL" in facts else "",
        "x": _length(facts, "m", "X", "XCOORD", "XWELL", "EAST", "EASTING"),
        "y": _length(facts, "m", "Y", "YCOORD", "YWELL", "NORTH", "NORTHING"),
    }
    if constants["x"] is not None:
        del constants["well"]
    for name, value in constants.items():
        if value is not None and name not in (understand(each).role for each in names):
            names, columns = [*names, name], [*columns, [value] * len(depths)]
    if constants["x"] is not None and (top := _datum(facts, unit)) is not None:
        names, columns = [*names, "elevation"], [*columns, (top - METRES[unit] * depths).tolist()]
    rows = [
        tables.Row(n, list(map(str, row))) for n, row in enumerate(zip(*columns, strict=True), 1)
    ]
    if not rows:
        raise InputError("this LAS file has no rows. Save or copy it again.")
    return tables.Table(names, rows)


def _spaced(lines: Any) -> str:
    """lasio counts the columns of LAS 3.0 by spaces, whatever its delimiter."""
    text, found, is_data = "\n".join(lines), [], False
    if not (delimiter := re.search(r"^\s*DLM\s*\.\s+COMMA.*\n", text, re.I | re.M)):
        return text
    for line in text.replace(delimiter[0], "").split("\n"):
        if line.lstrip().startswith("~"):
            is_data = bool(re.match(r"\s*~(A|\w*_DATA)", line, re.I))
        elif is_data and not line.lstrip().startswith("#"):
            cells = (cell.strip() or "nan" for cell in next(csv.reader([line])))
            line = " ".join(f'"{cell}"' if " " in cell else cell for cell in cells)
        found.append(line)
    return "\n".join(found)


def _length(facts: dict, unit: str, *keys: str) -> float | None:
    """The first that has a value, in metres. One that states no unit has this."""
    for item in (facts[key] for key in keys if key in facts):
        if isinstance(item.value, Real) and float(item.value) not in SENTINELS:
            if (own := unit_of(item.unit or unit)) not in METRES:
                raise InputError(f"{item.mnemonic} is in {item.unit}. Give it in metres.")
            return float(item.value) * METRES[own]
    return None


def _datum(facts: dict, unit: str) -> float | None:
    """The elevation of depth zero. Writers put 0 for one that they do not know."""
    known = {
        key: v for key in ("EREF", *_DATUMS, "ELEV", "EPD") if (v := _length(facts, unit, key))
    }
    said = [
        str(facts[key].value).replace(".", "").lower() for key in ("LMF", "DREF") if key in facts
    ]
    named = [key for word in said for key, words in _DATUMS.items() if re.fullmatch(words, word)]
    if key := next((key for key in (*named, "EREF") if key in known), None):
        return known[key]
    if above := _length(facts, unit, "APD"):
        return known.get("EPD", known.get("EGL", 0)) + above
    if not known:
        return None
    key = "EPD" if "EPD" in known and "APD" in facts else next(iter(known))
    if named or len(set(known.values())) > 1:
        note(f"The log's depths are taken to count from its {key}. If they do not, add an EREF.")
    return known[key]
