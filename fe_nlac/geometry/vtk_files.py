"""Reading one of VTK's XML files, whole or not at all."""

from pathlib import Path
from typing import Any

import pyvista
from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLUnstructuredGridReader


def read_whole(path: Path) -> Any:
    """A .vti or a .vtu file. Raises ValueError if it is missing, damaged or without cells."""
    if not path.is_file():
        raise ValueError(f"there is no {path.name}")
    reader = vtkXMLImageDataReader() if path.suffix == ".vti" else vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    # VTK logs its errors and returns what it has, so they must be listened for.
    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
        reader.Update()
    dataset = pyvista.wrap(reader.GetOutput())
    if caught.events or not dataset.n_cells:
        raise ValueError(f"VTK cannot read {path.name}")
    return dataset
