"""VTK's image files: .vti, and grids of equal cells in .vtr or the legacy format.

A value of a cell is a voxel, and so is a value of a point.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pyvista
from vtkmodules.vtkCommonDataModel import vtkDataObject
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLRectilinearGridReader

from fe_nlac.geometry.slabs import Crop
from fe_nlac.geometry.vtk_files import read_by, read_legacy
from fe_nlac.inputs.images.arrays import chosen_array
from fe_nlac.inputs.images.pixels import ImageError
from fe_nlac.inputs.images.raster import Raster, Voxel

# The share by which the sides of a grid's cells may differ, as text with few digits makes them.
_UNEVEN = 1e-3


def image_data(path: Path, name: str | None, section: str) -> Raster:
    """Open a .vti file, of which VTK reads only the extent that is asked for."""
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
        reader.UpdateInformation()
    if caught.events:
        raise ValueError(f"VTK cannot read {path.name}")
    facts = reader.GetOutputInformation(0)
    lows, highs = np.reshape(facts.Get(vtkStreamingDemandDrivenPipeline.WHOLE_EXTENT()), (3, 2)).T
    selections = reader.GetPointDataArraySelection(), reader.GetCellDataArraySelection()
    names = [[s.GetArrayName(k) for k in range(s.GetNumberOfArrays())] for s in selections]
    name, shape, on_cells = _chosen(names[0], names[1], highs - lows + 1, name, section)
    for selection in selections:
        selection.DisableAllArrays()
    selections[on_cells].EnableArray(name)

    def read(crop: Crop) -> np.ndarray:
        first, end = lows + np.transpose([(part.start, part.stop) for part in crop[::-1]])
        extent = np.c_[first, np.minimum(end - 1 + on_cells, highs)].ravel().tolist()
        reader.Modified()  # It would return a larger extent that it still has.
        return _array(read_by(reader, path, extent), name, on_cells).reshape((end - first)[::-1])

    return Raster.of_numbers(shape, read, Voxel.of(facts.Get(vtkDataObject.SPACING())))


def grid(path: Path, name: str | None, section: str) -> Raster:
    """Read a .vtr file or a legacy one, whole."""
    is_legacy = path.suffix.lower() == ".vtk"
    found = read_legacy(path) if is_legacy else read_by(vtkXMLRectilinearGridReader(), path)
    if isinstance(found, pyvista.ImageData):
        sides = found.spacing
    elif isinstance(found, pyvista.RectilinearGrid):
        steps = [np.diff(x) for x in (found.x, found.y, found.z) if x.size > 1]
        if any(np.ptp(x) > _UNEVEN * abs(x).max() for x in steps):
            raise ImageError("has cells of unequal sizes. In ParaView, apply Resample To Image.")
        sides = [float(f"{x.mean():.10g}") for x in steps]
    else:
        raise ImageError(
            "is a mesh, and no image. Give it as domain.mesh; or in ParaView, apply Resample To "
            "Image."
        )
    names = list(found.point_data), list(found.cell_data)
    name, shape, on_cells = _chosen(*names, np.array(found.dimensions), name, section)
    numbers = _array(found, name, on_cells).reshape(shape)
    return Raster.of_numbers(shape, numbers.__getitem__, Voxel.of(sides))


def _chosen(
    of_points: list[str], of_cells: list[str], points: np.ndarray, name: str | None, section: str
) -> tuple[str, tuple[int, ...], bool]:
    """Return the array's name, its shape by z, y and x, and whether it lies on the cells."""
    shapes = dict.fromkeys(of_points, tuple(points[::-1].tolist()))
    shapes |= dict.fromkeys(of_cells, tuple((points - 1).clip(1)[::-1].tolist()))
    own = {n: shape for n, shape in shapes.items() if not n.startswith(("vtkGhost", "vtkValid"))}
    return (name := chosen_array(own, name, section)), shapes[name], name in of_cells


def _array(dataset: Any, name: str, on_cells: bool) -> np.ndarray:
    found = np.array((dataset.cell_data if on_cells else dataset.point_data)[name])
    if found.ndim > 1:
        raise ImageError(f"has {found.shape[1]} components in {name}. Save an array of labels.")
    return found
