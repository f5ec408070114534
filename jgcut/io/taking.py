"""Taking the values of named columns from a table, and telling which rows are left out."""

import contextlib
import itertools
import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io.cells import EITHER_WAY, as_numbers, is_missing, is_number, no_data
from jgcut.io.columns import FLAGS, LABELS, LENGTHS, METRES, NO, YES, Columns, unit_of
from jgcut.io.files import reading, with_part
from jgcut.io.las import is_las, read_las
from jgcut.io.tables import Table, read_lines, read_table
from jgcut.io.unused import check_unused
from jgcut.values.data import SECONDS

_NAMES = "well", "swell", "rwell", *LABELS
_TRUE, _FALSE = "true|yes|y|x|t|wahr|ja|vrai", "false|no|n|f|falsch|nein|faux|"
_missing = np.vectorize(is_missing, [bool])


@contextlib.contextmanager
def opened(name: str | os.PathLike, leasts: Sequence[int], roles: Sequence[str]) -> Iterator[Table]:
    """The table in FILE or FILE:SHEET, or in a LAS file. Complaints in this block name the file."""
    path, sheet = with_part(name)
    with reading(path):
        lines = read_lines(path, sheet)
        yield read_las(lines) if is_las(lines) else read_table(lines, leasts, roles)


def named(
    table: Table,
    indices: dict[str, int],
    units: dict[str, str],
    optional: Collection[str] = (),
    words: Collection[str] = (),
    blank: Collection[str] = (),
) -> Columns:
    """The columns by role, and each row's "line". Names and `words` are text. The rest are numbers,
    with NaN for no data in those that may be `blank`. Lengths come in metres, by the `units`, which
    gain those that the titles give.

    Rows are left out that have no data in an `optional` column, or that one of the `FLAGS` marks.
    """
    table = _checked(table, list(indices.values()))
    _add_titles(table.titles, indices, units)
    found = {role: table.cells[:, index] for role, index in indices.items()} | {"line": table.lines}
    found |= {role: _filled_down(found[role]) for role in _NAMES if role in found}
    for role in (each for each in FLAGS if each in found):
        found = _kept(found, _in_use(role, found.pop(role)), "that are marked as not valid")
    for role in optional:
        found = _kept(found, ~_missing(found[role]), "with no value")
    roles = [role for role in found if role not in (*_NAMES, *words, "line")]
    for role, values in zip(roles, as_numbers(np.array([found[r] for r in roles])), strict=True):
        nulls = no_data(values) & ((values < 0) | (role != "facies"))  # 999 may be a code.
        gaps = np.isnan(values) & ~(_missing(found[role]) if role in blank else np.False_)
        if (faults := gaps | (nulls & (role not in (*optional, *blank)))).any():
            raise _fault(found["line"][faults][0], found[role][faults][0], role)
        if nulls.any():
            note(f"{nulls.sum()} values of {values[nulls][0]:g} for {role} mean no data.")
        found[role] = np.where(nulls, np.nan, values * METRES.get(units.get(role, ""), 1))
    for role in (each for each in optional if each in roles):
        found = _kept(found, ~np.isnan(found[role]), "with no value")
    if not found["line"].size:
        raise InputError("no row is left that has a value. Check the file.")
    return found


def check_rest(table: Table, used: Iterable[int], **options: Any) -> None:
    """Of the header: that it matches the rows, and that no column which matters is left over."""
    row, count = np.argmax(table.widths == table.width), len(table.header)
    if (table.is_spaced and count > table.width) or any(map(is_number, table.cells[row, count:])):
        raise InputError(
            f"the header has {count} names, but line {table.lines[row]} has {table.width} values. "
            "Look for row labels, names of several words or unquoted decimal commas."
        )
    rest = sorted(set(range(count)) - set(used))
    check_unused(((table.header[index], table.cells[:, index]) for index in rest), **options)


def matrix(table: Table, has_gaps: bool = False) -> np.ndarray:
    """All its numbers, whatever they are."""
    table = _checked(table, used := list(range(min(table.width, table.filled))))
    values = as_numbers(cells := table.cells[:, used])
    for row, column in np.argwhere(np.isnan(values)):
        if not (has_gaps and is_missing(cells[row, column])):
            raise _fault(table.lines[row], cells[row, column], column + 1)
    return values


def _fault(line: int, cell: str, column: object) -> InputError:
    cause = f"{cell[:40]!r} in column {column} is not a number. Correct or remove it"
    if no_data(np.append(as_numbers(np.array([cell])), 0)).any():
        cause = f"{cell} in column {column} stands for no data. Fill it in, or remove the line"
    elif EITHER_WAY.fullmatch(cell):
        cause = f"{cell} is ambiguous. Save the file with decimal points, and no marks of thousands"
    return InputError(f"line {line}: {cause}.")


def _checked(table: Table, used: list[int]) -> Table:
    """Without its footers, and with no row too short or too long."""
    count = len(table.cells)
    while count > 1 and not any(map(is_number, table.cells[count - 1, used])):
        count -= 1
        note(f"Line {table.lines[count]} holds no numbers, and is taken for a footer.")
    table = table.subset(np.arange(count))
    # A short row of a spaced table may have lost any cell, unless it lacks only trailing text.
    model = table.cells[np.argmax(table.widths == table.width)] if table.is_spaced else []
    needed = 1 + max(used + [index for index, cell in enumerate(model) if is_number(cell)])
    beyond = table.cells[:, max(table.width, len(table.header)) :]
    if (odd := (table.widths < needed) | np.vectorize(is_number, [bool])(beyond).any(1)).any():
        raise InputError(
            f"line {table.lines[odd][0]} has {table.widths[odd][0]} values where "
            f"{max(table.width, needed)} are expected. The file may be truncated; correct or "
            "remove that line."
        )
    return table


def _filled_down(names: np.ndarray) -> np.ndarray:
    """A blank name is the one above."""
    return np.array(list(itertools.accumulate(names, lambda above, own: own or above)), object)


def _kept(found: Columns, kept: np.ndarray, reason: str) -> Columns:
    if (lines := found["line"][~kept]).size:
        note(f"Left out {lines.size} rows {reason}, the first on line {lines[0]}.")
    return {role: column[kept] for role, column in found.items()}


def _in_use(role: str, cells: np.ndarray) -> np.ndarray:
    """A status is in words. The other flags may also say yes and no, or 1 and 0."""
    distinct = set(cells)

    def is_used(cell: str) -> bool:
        if re.fullmatch(f"{YES}|{NO}", cell, re.I):
            return not re.fullmatch(NO, cell, re.I)
        if role == "status" and (is_missing(cell) or len(distinct) == 1):
            return True
        if role != "status" and (is_number(cell) or re.fullmatch(f"{_TRUE}|{_FALSE}", cell, re.I)):
            is_true = re.fullmatch(rf"{_TRUE}|[-+0.,]*[1-9].*", cell, re.I)
            return bool(is_true) == (role == "valid")
        raise InputError(
            f"{cell[:40]!r} is neither yes nor no to whether a row is used. Give a column valid, "
            f"of 1 and 0; or to use all rows, put _ before the name of the column of {role}."
        )

    meanings = {cell: is_used(cell) for cell in sorted(distinct)}
    return np.array([meanings[cell] for cell in cells], bool)


def _add_titles(titles: str, roles: Collection[str], units: dict[str, str]) -> None:
    lengths, title = [role for role in roles if re.fullmatch(LENGTHS, role)], titles.lower()
    says = r"\W+(?:are\W+)?(?:in\W+)?(\w+)"
    subjects = {
        rf"\b(?:depths?|elevations?){says}": [role for role in lengths if role[-1] not in "xy"],
        rf"\b(?:distances?|lengths?|coordinates|positions|units?){says}": lengths,
        r"(?:[(\[]|\bin )(ft|feet)\b": [] if re.search("depth|elevation", title) else lengths,
        rf"\btimes?{says}|(?:\s[(\[]|\bin )(\w\w+)\b": ["t"] * ("t" in roles),
    }
    for subject, covered in subjects.items():
        for unit in (unit_of(found[found.lastindex or 0]) for found in re.finditer(subject, title)):
            bare = [role for role in covered if role not in units]
            if bare and unit and unit in (SECONDS if bare == ["t"] else METRES):
                units |= dict.fromkeys(bare, unit)
                note(f"As the title says, {', '.join(bare)} are taken to be in {unit}.")
    doubt = re.search(r"\bfeet\b|[\d(\[] ?(ft|foot)\b|\bin ft\b|[(\[](cm|mm|yd)[)\]]", title)
    if doubt and (bare := [role for role in lengths if role not in units]):
        raise InputError(
            f"the title speaks of other lengths than metres, but the unit of {', '.join(bare)} is "
            "not stated. Add it to their names, in the header or in --columns, as in x (m)."
        )
