"""LAS well logs, as a table."""

import csv
import io
import logging
import re
from numbers import Real
from typing import Any

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io.cells import no_data
from jgcut.io.columns import METRES, unit_of
from jgcut.io.files import decoding
from jgcut.io.tables import Table
from jgcut.io.workbooks import Lines

# By their elevation's name: how a header says that depths count from the kelly bushing, the drill
# floor or the ground.
_DATUMS = {"EKB": "r?kb|kelly.*", "EDF": "df|d(rill|errick).*", "EGL": "gl|gs|ground.*"}
_MARK = "\u00aa"


def is_las(lines: Lines) -> bool:
    content = (line.lstrip() for _, line in lines if not line.lstrip().startswith("#"))
    return next(content, "").upper().startswith("~V")


def read_las(lines: Lines) -> Table:
    """Its curves, with the well's name, and its collar if the header has that."""
    import lasio

    logging.getLogger("lasio").setLevel(logging.ERROR)
    with decoding("LAS", "Sections of tests or lithology may be the cause: save it as a table."):
        text = _spaced(line for _, line in lines)
        # A letter before each digit keeps a name such as 007 from becoming a number.
        text = re.sub(r"(?im)^\s*WELL\s*\..*", lambda m: re.sub(r"(?=\d)", _MARK, m[0]), text)
        file = lasio.read(io.StringIO(text), engine="normal")
        names = [f"{curve.mnemonic} [{curve.unit}]".removesuffix(" []") for curve in file.curves]
        first = file.curves[0]
        rows = [list(map(str, row)) for row in zip(*(c.data for c in file.curves), strict=True)]
        facts = {item.mnemonic.upper(): item for item in (*file.params, *file.well)}
    stated = [first, *(facts[key] for key in ("STRT", "STOP", "STEP") if key in facts)]
    units = {unit_of(item.unit) or item.unit for item in stated if item.unit}
    if len(units) > 1 or not units <= set(METRES):
        raise InputError(
            f"its depths are in {' and '.join(sorted(units))}. Give STRT, STOP, STEP and the first "
            "curve one unit of length."
        )
    unit = next(iter(units), "m")
    names[0] = f"{first.mnemonic if re.search('TVD|ELEV', first.mnemonic) else 'depth'} [{unit}]"
    header = {
        "well": facts["WELL"].value.replace(_MARK, "") if "WELL" in facts else "",
        "collar x": _length(facts, "m", "X", "XCOORD", "XWELL", "EAST", "EASTING"),
        "collar y": _length(facts, "m", "Y", "YCOORD", "YWELL", "NORTH", "NORTHING"),
        "collar z": _datum(facts, unit),
    }
    known = {name: str(value) for name, value in header.items() if value is not None}
    whole = dict(enumerate(([*row, *known.values()] for row in rows), 1))
    return Table.of([*names, *known], whole)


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
        if isinstance(item.value, Real) and not no_data(np.array([item.value], float))[0]:
            if (own := unit_of(item.unit or unit)) not in METRES:
                raise InputError(f"{item.mnemonic} is in {item.unit}. Give it in metres.")
            return float(item.value) * METRES[own]
    return None


def _datum(facts: dict, unit: str) -> float | None:
    """The elevation of depth zero. Writers put 0 for one that they do not know."""
    keys = "EREF", *_DATUMS, "ELEV", "EPD"
    known = {key: height for key in keys if (height := _length(facts, unit, key))}
    said = [str(facts[k].value).replace(".", "").lower() for k in ("LMF", "DREF") if k in facts]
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
