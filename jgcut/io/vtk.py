"""VTK's image data, in the legacy format or as .vti, through VTK itself."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jgcut.base.exceptions import InputError, note
from jgcut.io.files import check_cells, read_text
from jgcut.io.grids import Header, Raster, upright


@contextlib.contextmanager
def _listening() -> Iterator[Any]:
    """VTK tells of a broken file only in its output window, and returns what was in memory."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    before, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    vtkOutputWindow.SetInstance(window)
    window.GlobalWarningDisplayOn()
    try:
        yield window
    finally:
        vtkOutputWindow.SetInstance(before)


def read_vtk(path: Path, kind: str) -> Raster:
    """The scalars on its cells, or else those on its points."""
    from vtkmodules import vtkCommonExecutionModel, vtkIOLegacy, vtkIOXML
    from vtkmodules.util.numpy_support import vtk_to_numpy

    reader: Any = vtkIOXML.vtkXMLImageDataReader()
    if kind != "vti":
        reader = vtkIOLegacy.vtkStructuredPointsReader()
        reader.ReadAllScalarsOn()
    reader.SetFileName(str(path))
    if kind == "text":  # VTK knows no byte-order mark.
        reader.SetInputString(read_text(path).lstrip())
        reader.ReadFromInputStringOn()
    with _listening() as window:
        reader.UpdateInformation()
        key = vtkCommonExecutionModel.vtkStreamingDemandDrivenPipeline.WHOLE_EXTENT()
        ends = reader.GetOutputInformation(0).Get(key) or ()
        check_cells([high - low + 1 for low, high in zip(ends[::2], ends[1::2], strict=True)])
        reader.Update()
    image, faults = reader.GetOutput(), re.search("(?i)error|generic", window.GetOutput())
    on_cells = image.GetCellData().GetNumberOfArrays() > 0
    data = image.GetCellData() if on_cells else image.GetPointData()
    arrays = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
    columns = {a.GetName(): vtk_to_numpy(a) for a in arrays if a.GetNumberOfComponents() == 1}
    sizes = [max(n - on_cells, 1) for n in image.GetDimensions()]
    if faults or {len(each) for each in columns.values()} != {math.prod(sizes)}:
        raise InputError("it is truncated, or no image data with scalars. Save it as those.")
    if on_cells and image.GetPointData().GetNumberOfArrays():
        note("It has data on points and on cells. Only the latter are read.")
    return upright(columns, Header(sizes, list(image.GetSpacing()), [], 0))
