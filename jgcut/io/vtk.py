"""VTK's image data: the legacy format, and .vti through VTK itself."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io.files import check_cells
from jgcut.io.grids import Header, Raster, check_header, floats, miscount, parse, upright, whole

_VTK_TYPES = {
    "unsigned_char": "u1", "char": "i1", "signed_char": "i1", "unsigned_short": "u2",
    "short": "i2", "unsigned_int": "u4", "int": "i4", "unsigned_long": "u8", "long": "i8",
    "vtktypeint64": "i8", "vtktypeint32": "i4", "vtktypeuint64": "u8", "vtkIdType": "i4",
    "float": "f4", "double": "f8",
}  # fmt: skip


def read_vtk(path: Path) -> Raster:
    """STRUCTURED_POINTS, in ASCII or binary, with scalars on points or on cells."""
    data = path.read_bytes()
    head = data[:2000].decode("latin-1").upper().split("\n", 2)[-1]
    fields = {
        key: floats(line[1])
        for key in ("DIMENSIONS", "SPACING", "ASPECT_RATIO")
        if (line := re.search(rf"{key}(.*)", head))
    }
    where = re.search(r"(POINT|CELL)_DATA", head)
    if where and len(set(re.findall(rb"\n(POINT|CELL)_DATA \d", data))) > 1:
        note(f"{path.name} has data on points and on cells. Only its {where[0]} are read.")
    if "STRUCTURED_POINTS" not in head or "DIMENSIONS" not in fields or not where:
        raise InputError("only STRUCTURED_POINTS with data are read. Save it as image data.")
    sizes = [max(n - (where[1] == "CELL"), 1) for n in whole(fields["DIMENSIONS"])]
    header = Header(sizes, fields.get("SPACING") or fields.get("ASPECT_RATIO", []), ["_"], 0)
    count = check_header(header, path)
    starts = re.compile(
        rb"COLOR_SCALARS +(\S+) +(1) *\r?\n"
        rb"|SCALARS +(\S+) +(\w+)(?: +1)?\s+LOOKUP_TABLE +\S+ *\r?\n"
        rb"|^(\S+) 1 %d (\w+) *\r?\n" % count,
        re.M,
    )
    columns, position = {}, 0
    other = re.search(rb"\n%s_DATA \d" % (b"CELL" if where[1] == "POINT" else b"POINT"), data)
    while match := starts.search(data, position, other.start() if other else len(data)):
        name, kind = (unquote(group.decode("latin-1")) for group in match.groups() if group)
        kind = "unsigned_char" if match[1] else kind  # VTK saves bytes as colours.
        if re.match(r"\s*BINARY", head):
            if kind not in _VTK_TYPES:
                raise InputError(f"the VTK type {kind} is not read. Save it as int or float.")
            dtype = np.dtype(">" + _VTK_TYPES[kind])
            position = match.end() + count * dtype.itemsize
            if position > len(data):
                raise miscount(count, f"{(len(data) - match.end()) // dtype.itemsize:,}")
            columns[name] = np.frombuffer(data, dtype, count, match.end())
        else:
            after = re.compile(rb"\n(?!nan|inf)[a-z_]", re.I).search(data, match.end())
            position = after.start() if after else len(data)
            columns[name] = parse(data[match.end() : position].decode("latin-1"), count)
            columns[name] = (255 * columns[name]).round() if match[1] else columns[name]
    if not columns:
        raise InputError("there are no scalars with one value a cell. Save the image as SCALARS.")
    return upright(columns, header)


def read_vti(path: Path, name: str | None) -> Raster:
    """Only the variable so named is loaded, or the only one."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkObject
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

    reader: Any = vtkXMLImageDataReader()
    failures: list[None] = []
    vtkObject.GlobalWarningDisplayOff()
    reader.AddObserver("ErrorEvent", lambda *_: failures.append(None))
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    with path.open("rb") as file:
        extent = re.search(rb'WholeExtent="([-\d ]+)"', file.read(2000))
    if failures or not extent or len(ends := floats(extent[1].decode())) != 6:
        raise InputError("this VTK file is truncated or damaged. Save or copy it again.")
    points = whole([high - low + 1 for low, high in zip(ends[::2], ends[1::2], strict=True)])
    check_cells(points)
    choices = reader.GetCellDataArraySelection(), reader.GetPointDataArraySelection()
    names = [each.GetArrayName(i) for each in choices for i in range(each.GetNumberOfArrays())]
    if (name := name or (names[0] if len(names) == 1 else None)) not in names:
        raise InputError(f"its variables are {', '.join(names) or 'none'}. Choose with --variable.")
    for each in choices:
        each.DisableAllArrays()
        if each.ArrayExists(name):
            each.EnableArray(name)
    reader.Update()
    image = reader.GetOutput()
    on_cells = image.GetCellData().GetArray(name)
    array = on_cells or image.GetPointData().GetArray(name)
    if failures or not array or array.GetNumberOfComponents() != 1:
        raise InputError(f"{name} is truncated, or has several values a cell. Save it as scalars.")
    sizes = [max(n - bool(on_cells), 1) for n in points]
    header = Header(sizes, list(image.GetSpacing()), [], 0)
    return upright({str(name): np.array(vtk_to_numpy(array))}, header)
