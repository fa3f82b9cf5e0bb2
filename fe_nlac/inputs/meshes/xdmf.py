"""XDMF files: one mesh, in one grid or several, and the tags of its facets in others.

meshio's own reader takes a single grid, spelled in one way. Its tables of cell types serve here.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from meshio.xdmf.common import translate_mixed_cells, xdmf_to_meshio_type
from numpy.typing import NDArray

from fe_nlac.inputs.hdf5 import import_h5py
from fe_nlac.inputs.meshes.raw import Block, RawMesh, UnreadableError, dimension_of, tag_arrays
from fe_nlac.runtime.compiled import Array

_KINDS = {name.lower(): kind for name, kind in xdmf_to_meshio_type.items()}
_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5}
_CORNERS |= {"wedge": 6, "hexahedron": 8}
_CONVERT = "Open it in ParaView, apply Merge Blocks, and save it as .vtu."


@dataclass(frozen=True)
class _Grid:
    name: str
    points: Array | None
    """The grid's points, or None where it takes those of another grid."""
    blocks: list[Block]
    tags: dict[str, NDArray[np.generic]]

    @property
    def dimension(self) -> int:
        return max((dimension_of(kind) for kind, _ in self.blocks), default=0)


def read(path: Path) -> RawMesh:
    file = _File(path)
    grids = list(file.grids(file.root))
    if not grids:
        raise UnreadableError("it has no grid with a Topology")
    top = max(grid.dimension for grid in grids)
    own = [grid.points for grid in sorted(grids, key=lambda grid: -grid.dimension)]
    first = next((points for points in own if points is not None), np.empty((0, 3)))
    raw = RawMesh(first, companions=file.companions)
    for grid in grids:
        shift = 0
        if grid.points is not None and not np.array_equal(grid.points, first):
            if grid.dimension == top:
                raise UnreadableError(
                    "it is a collection of several meshes, each with its own points", _CONVERT
                )
            shift, raw.points = len(raw.points), np.vstack([raw.points, grid.points])
        ends = np.cumsum([len(cells) for _, cells in grid.blocks])
        for (kind, cells), end in zip(grid.blocks, ends, strict=True):
            tags = {f"{grid.name}/{n}": a[end - len(cells) : end] for n, a in grid.tags.items()}
            raw.add(kind, cells + shift, tags)
    for held in file.root.iter("Set"):
        raw.unread[held.get("Name", "")] = "an XDMF Set"
    return raw


class _File:
    def __init__(self, path: Path) -> None:
        self._folder, self.root = path.parent, ElementTree.parse(path).getroot()
        self.companions: list[str] = []
        for element in self.root.iter():
            if element.tag.endswith("include") and element.get("href"):
                raise UnreadableError(
                    f"it is a collection that includes the file {element.get('href')}", _CONVERT
                )

    def grids(self, parent: Element) -> Iterator[_Grid]:
        if _option(parent, "GridType") == "subset":
            raise UnreadableError("it has a grid that is a Subset of another", _CONVERT)
        if parent.tag == "Grid" and (topology := parent.find("Topology")) is not None:
            yield self._grid(parent, topology)
        first: list[_Grid] = []
        for child in (child for child in parent if child.tag in ("Domain", "Grid")):
            found = list(self.grids(child))
            if not first or _option(parent, "CollectionType") != "temporal":
                yield from (first := found)
            elif found and not _same(first, found):
                raise UnreadableError(
                    "it is a collection in time, whose mesh changes", "Save one time alone."
                )

    def _grid(self, grid: Element, topology: Element) -> _Grid:
        blocks, geometry = self._blocks(topology), grid.find("Geometry")
        arrays = {
            part.get("Name", ""): self._data(item)
            for part in grid.findall("Attribute")
            if _option(part, "Center") == "cell" and (item := part.find("DataItem")) is not None
        }
        count = sum(len(cells) for _, cells in blocks)
        tags = tag_arrays({name: a.ravel() for name, a in arrays.items() if a.size == count})
        points = None if geometry is None else self._points(geometry)
        return _Grid(grid.get("Name", "grid"), points, blocks, tags)

    def _blocks(self, topology: Element) -> list[Block]:
        name = _option(topology, "TopologyType") or _option(topology, "Type")
        if name != "mixed" and name not in _KINDS:
            raise UnreadableError(f"it has a Topology of the type {name}", _CONVERT)
        if topology.get("Order"):
            raise UnreadableError("its Topology has an Order of its own", _CONVERT)
        nodes = self._data(topology.findall("DataItem")[0]).astype(np.int64)
        base = int(topology.get("BaseOffset", topology.get("Offset", 0)))
        if name == "mixed":
            try:
                mixed = translate_mixed_cells(nodes.ravel())
            except KeyError:
                raise UnreadableError(
                    "its Mixed topology has polygons or curved cells", _CONVERT
                ) from None
            return [Block(block.type, block.data - base) for block in mixed]
        shape = _KINDS[name].rstrip("0123456789")
        count = int(_KINDS[name].removeprefix(shape) or _CORNERS[shape])
        count = max(count, int(topology.get("NodesPerElement", 0)))
        return [Block(shape, nodes.reshape(-1, count) - base)]

    def _points(self, geometry: Element) -> Array:
        name = _option(geometry, "GeometryType") or _option(geometry, "Type") or "xyz"
        if name not in ("x", "xy", "xyz", "x_y", "x_y_z"):
            raise UnreadableError(f"it has a Geometry of the type {name.upper()}", _CONVERT)
        arrays = [self._data(item).astype(float) for item in geometry.findall("DataItem")]
        if "_" in name:
            points = np.column_stack([array.ravel() for array in arrays])
        else:
            points = arrays[0].reshape(-1, len(name))
        return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])

    def _data(self, item: Element) -> NDArray[np.generic]:
        text = (item.text or "").strip()
        if reference := item.get("Reference"):
            steps = (text if reference.upper() == "XML" else reference).split("/")[2:]
            if (target := self.root.find("/".join(steps))) is None or target.get("Reference"):
                raise UnreadableError("it has a Reference that does not lead to data", _CONVERT)
            return self._data(target)
        if (sort := _option(item, "ItemType") or _option(item, "Type")) not in ("", "uniform"):
            raise UnreadableError(f"it has a DataItem of the type {sort}", _CONVERT)
        shape = [int(count) for count in item.get("Dimensions", "-1").split()]
        if (storage := _option(item, "Format")) in ("", "xml"):
            sort = _option(item, "DataType") or _option(item, "NumberType")
            kind = {"int": "i8", "char": "i8", "uint": "u8", "uchar": "u8"}.get(sort, "f8")
            return np.array(text.split(), kind).reshape(shape)
        if storage != "hdf":
            raise UnreadableError(f"it has data in the format {item.get('Format')}", _CONVERT)
        name, _, inside = text.rpartition(":")
        if not (self._folder / name).is_file():
            raise UnreadableError(f"its data file {name} is missing")
        self.companions += [] if name in self.companions else [name]
        with import_h5py().File(self._folder / name) as data:
            return data[inside][()]


def _option(element: Element, name: str) -> str:
    """Return an element's attribute, in any letter case, as XDMF's own library does."""
    return element.get(name, "").strip().lower()


def _same(some: list[_Grid], others: list[_Grid]) -> bool:
    def arrays(grids: list[_Grid]) -> list[NDArray[np.generic]]:
        cells = [cells for grid in grids for _, cells in grid.blocks]
        return [*cells, *(grid.points for grid in grids if grid.points is not None)]

    ours, theirs = arrays(some), arrays(others)
    return len(some) == len(others) and all(map(np.array_equal, ours, theirs))
