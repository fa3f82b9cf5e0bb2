"""VTK's XML files, written without VTK, which would add a second to every rank's start."""

import functools
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from fe_nlac.geometry.extent import Lattice, Piece

Fields = Mapping[str, np.ndarray]

_BLOCK_BYTES = 1 << 20
_LAYOUT = 'byte_order="LittleEndian" header_type="UInt64"'
_ATTRIBUTES = f'version="1.0" {_LAYOUT}'
_ZLIB = 'compressor="vtkZLibDataCompressor"'
_LAGRANGE_HEXAHEDRON = 72
_POINT_DATA = 'Scalars="phi" GlobalIds="node"'
_PHI = 'type="Float64" Name="phi"'
_NODE = 'type="Int64" Name="node" IdType="1"'
_POINTS = 'type="Float64" Name="Points" NumberOfComponents="3"'
_TAIL = b"\n  </AppendedData>\n</VTKFile>\n"


def _described(fields: Fields) -> Iterator[str]:
    for name, values in fields.items():
        columns = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
        yield f'type="{values.dtype.name.title()}" Name="{name}"{columns}'


def _compressor(level: int) -> Callable[[memoryview], bytes | bytearray | memoryview]:
    """Return libdeflate's compressor, which is twice as fast as zlib's, if this build has it."""
    if level:
        import imagecodecs

        if imagecodecs.DEFLATE.available:
            return functools.partial(imagecodecs.deflate_encode, level=level)
    return functools.partial(zlib.compress, level=level)


def _compressed(values: NDArray[np.generic], dtype: str, level: int = 1) -> bytes:
    raw = np.ascontiguousarray(values, dtype).ravel().view(np.uint8).data
    compress, starts = _compressor(level), range(0, len(raw), _BLOCK_BYTES)
    blocks = [compress(raw[start : start + _BLOCK_BYTES]) for start in starts]
    header = [len(blocks), _BLOCK_BYTES, len(raw) % _BLOCK_BYTES, *map(len, blocks)]
    return b"".join([np.array(header, "<u8").tobytes(), *blocks])


@dataclass(frozen=True)
class EncodedPiece:
    """A rank's mesh, compressed once for all its snapshots."""

    points: int
    cells: int
    arrays: tuple[bytes, ...]
    version: str

    @classmethod
    def of(cls, piece: Piece) -> "EncodedPiece":
        count, corners = piece.cells.shape
        arrays = (
            _compressed(piece.ids, "<i8"),
            _compressed(piece.points, "<f8"),
            _compressed(piece.cells, "<i4"),
            _compressed(np.arange(corners, corners * count + 1, corners), "<i8"),
            _compressed(np.full(count, piece.cell_type, np.uint8), "u1"),
        )
        # In older files VTK expects these cells' nodes in another order. meshio reads only those.
        version = "2.2" if piece.cell_type == _LAGRANGE_HEXAHEDRON else "1.0"
        return cls(len(piece.points), count, arrays, version)

    def vtu(self, fields: Fields) -> list[bytes]:
        # Level 0 stores: the digits of a field barely compress.
        own = [
            _compressed(v, f"<{v.dtype.str[1:]}", int(v.dtype.kind != "f")) for v in fields.values()
        ]
        arrays = [*own, *self.arrays]
        at = [f'format="appended" offset="{n}"' for n in np.cumsum([0, *map(len, arrays)])]
        listed = "".join(
            f"        <DataArray {told} {at.pop(0)}/>\n" for told in _described(fields)
        )
        head = f"""\
<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="{self.version}" {_LAYOUT} {_ZLIB}>
  <UnstructuredGrid>
    <Piece NumberOfPoints="{self.points}" NumberOfCells="{self.cells}">
      <PointData {_POINT_DATA}>
{listed}        <DataArray {_NODE} {at[0]}/>
      </PointData>
      <Points>
        <DataArray {_POINTS} {at[1]}/>
      </Points>
      <Cells>
        <DataArray type="Int32" Name="connectivity" {at[2]}/>
        <DataArray type="Int64" Name="offsets" {at[3]}/>
        <DataArray type="UInt8" Name="types" {at[4]}/>
      </Cells>
    </Piece>
  </UnstructuredGrid>
  <AppendedData encoding="raw">_"""
        return [head.encode(), *arrays, _TAIL]


def vti(lattice: Lattice, phi: NDArray[np.float64]) -> list[bytes]:
    missing = 3 - len(lattice.cells)
    extent = " ".join(f"0 {count}" for count in (*lattice.cells, *[0] * missing))
    origin = " ".join(map(repr, (*lattice.origin, *[0.0] * missing)))
    spacing = " ".join(map(repr, (*lattice.sides, *lattice.sides[:1] * missing)))
    head = f"""\
<?xml version="1.0"?>
<VTKFile type="ImageData" {_ATTRIBUTES} {_ZLIB}>
  <ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">
    <Piece Extent="{extent}">
      <CellData Scalars="phi">
        <DataArray {_PHI} format="appended" offset="0"/>
      </CellData>
    </Piece>
  </ImageData>
  <AppendedData encoding="raw">_"""
    return [head.encode(), _compressed(phi, "<f8", level=0), _TAIL]


def pvtu(pieces: Iterable[str], fields: Fields) -> bytes:
    listed = "".join(f"      <PDataArray {told}/>\n" for told in _described(fields))
    sources = "".join(f'    <Piece Source="{name}"/>\n' for name in pieces)
    return f"""\
<?xml version="1.0"?>
<VTKFile type="PUnstructuredGrid" {_ATTRIBUTES}>
  <PUnstructuredGrid GhostLevel="0">
    <PPointData {_POINT_DATA}>
{listed}      <PDataArray {_NODE}/>
    </PPointData>
    <PPoints>
      <PDataArray {_POINTS}/>
    </PPoints>
{sources}  </PUnstructuredGrid>
</VTKFile>
""".encode()


def piece_files(path: Path) -> list[Path]:
    """Return the files of the pieces that a snapshot's own file names."""
    pieces = [] if path.suffix == ".vti" else ElementTree.parse(path).iter("Piece")
    return [path.parent / piece.attrib["Source"] for piece in pieces]


def pvd(series: Iterable[tuple[float, str]]) -> bytes:
    entries = "".join(
        f'    <DataSet timestep="{time!r}" part="0" file="{name}"/>\n' for time, name in series
    )
    return f"""\
<?xml version="1.0"?>
<VTKFile type="Collection" {_ATTRIBUTES}>
  <Collection>
{entries}  </Collection>
</VTKFile>
""".encode()
