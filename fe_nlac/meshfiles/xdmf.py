"""XDMF files. meshio reads those of one grid, and DOLFINx writes the facets' tags as a second."""

import copy
import importlib
import os
import sys
import tempfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import meshio
import numpy as np

from fe_nlac.meshfiles.raw import RawMesh


def read(path: Path) -> RawMesh:
    root, raw = ElementTree.parse(path).getroot(), RawMesh(np.empty((0, 3)))
    for item in root.iter("DataItem"):
        item.set("Format", item.get("Format", "XML"))
        if item.get("Format") == "XML":
            item.set("Precision", "8")
        elif item.get("Format") == "HDF":
            name, _, inside = (item.text or "").strip().rpartition(":")
            if not (path.parent / name).is_file():
                raise ValueError(f"its data file {name} is missing")
            raw.companions += [] if name in raw.companions else [name]
            item.text = f"data{raw.companions.index(name)}.h5:{inside}"
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    geometry = next(root.iter("Geometry"))
    import_h5py()
    with tempfile.TemporaryDirectory() as folder:
        for index, name in enumerate(raw.companions):
            Path(folder, f"data{index}.h5").symlink_to((path.parent / name).absolute())
        # Later grids with points of their own are other meshes, or other times.
        for grid in grids[:1] + [grid for grid in grids[1:] if _borrows(grid, geometry)]:
            lone = ElementTree.Element("Xdmf", Version="3.0")
            plain = ElementTree.SubElement(ElementTree.SubElement(lone, "Domain"), "Grid")
            topology = copy.deepcopy(next(grid.iter("Topology")))
            kind = topology.attrib.pop("Type", None) or topology.attrib["TopologyType"]
            topology.set("TopologyType", {"PolyLine": "Polyline"}.get(kind, kind))
            tags = [part for part in grid.findall("Attribute") if part.get("Center") == "Cell"]
            plain.extend([geometry, topology, *tags])
            ElementTree.ElementTree(lone).write(Path(folder, "lone.xdmf"))
            mesh = meshio.xdmf.read(Path(folder, "lone.xdmf"))
            raw.points = mesh.points
            raw.add_meshio(mesh)
    return raw


def _borrows(grid: Any, geometry: Any) -> bool:
    own = grid.find("Geometry")
    return own is None or "".join(own.itertext()).strip() == "".join(geometry.itertext()).strip()


def import_h5py() -> None:
    """Bind it to its own HDF5. DOLFINx's wheel loads another version for the whole process."""
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)
