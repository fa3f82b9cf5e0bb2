"""Reading one of VTK's files, whole or not at all."""

from pathlib import Path
from typing import Any

import pyvista
from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLUnstructuredGridReader


def read_whole(path: Path) -> Any:
    """Read a .vti or a .vtu file. Raise ValueError if it is missing, damaged or without cells."""
    if not path.is_file():
        raise ValueError(f"there is no {path.name}")
    reader = vtkXMLImageDataReader() if path.suffix == ".vti" else vtkXMLUnstructuredGridReader()
    return read_by(reader, path)


def read_by(reader: Any, path: Path) -> Any:
    """Read a file with any of VTK's readers, which have no class in common that takes a file."""
    reader.SetFileName(str(path))
    # VTK logs its errors and returns what it has, so they must be listened for.
    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
        reader.Update()
        dataset = pyvista.wrap(reader.GetOutputDataObject(0))
    if caught.events or dataset is None or not dataset.n_cells:
        raise ValueError(f"VTK cannot read {path.name}")
    return dataset
