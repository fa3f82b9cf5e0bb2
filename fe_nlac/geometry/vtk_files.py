"""Reading one of VTK's files, whole or not at all."""

import re
import tempfile
from pathlib import Path
from typing import Any

import pyvista
from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLUnstructuredGridReader

# meshio writes these types in version 5.1, and VTK knows them by their old names alone.
_OLD_NAMES = {b"8": b"char", b"16": b"short", b"32": b"int"}


def read_whole(path: Path) -> Any:
    """Read a .vti or a .vtu file. Raise ValueError if it is missing, damaged or without cells."""
    if not path.is_file():
        raise ValueError(f"there is no {path.name}")
    reader = vtkXMLImageDataReader() if path.suffix == ".vti" else vtkXMLUnstructuredGridReader()
    return read_by(reader, path)


def read_legacy(path: Path) -> Any:
    """Read a file of VTK's legacy format, with all of its arrays."""
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    reader = vtkDataSetReader()
    reader.ReadAllScalarsOn()
    content = re.sub(
        rb" vtktype(u?)int(8|16|32)(?=\s)",
        lambda found: (b" unsigned_" if found[1] else b" ") + _OLD_NAMES[found[2]],
        path.read_bytes(),
    )
    if not content.startswith(b"# vtk"):
        raise ValueError("it does not begin as a legacy VTK file does")
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, path.name)).write_bytes(content)
        return read_by(reader, copy)


def read_by(reader: Any, path: Path, extent: list[int] | None = None) -> Any:
    """Read a file with any of VTK's readers, which have no class in common that takes a file.

    Of a structured grid, only an `extent` may be read.
    """
    reader.SetFileName(str(path))
    # VTK logs its errors and returns what it has, so they must be listened for.
    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
        reader.UpdateExtent(extent) if extent else reader.Update()
        dataset = pyvista.wrap(reader.GetOutputDataObject(0))
    if caught.events or dataset is None or not dataset.n_cells:
        raise ValueError(f"VTK cannot read {path.name}")
    return dataset
