"""Reading any of the formats, with every failure as one clear error."""

import contextlib
import io
import shlex
import warnings
from collections.abc import Callable
from pathlib import Path

import meshio

from fe_nlac.errors import InputError, cause_of
from fe_nlac.inputs.meshes import abaqus, gmsh, med, medit, netgen, surfaces, vtk, xdmf
from fe_nlac.inputs.meshes.raw import RawMesh, UnreadableError

_READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": gmsh.read,
    ".xdmf": xdmf.read,
    ".xmf": xdmf.read,
    ".vtu": vtk.read_xml,
    ".vtk": vtk.read_legacy,
    ".inp": abaqus.read,
    ".mesh": medit.read,
    ".meshb": medit.read_binary,
    ".med": med.read,
    ".vol": netgen.read,
    ".vol.gz": netgen.read,
    ".stl": surfaces.read_stl,
    ".obj": surfaces.read_obj,
    ".ply": surfaces.read_ply,
}
_DRAWINGS = ".geo", ".step", ".stp", ".iges", ".igs", ".brep"
_OF_VTK = ".pvtu", ".vtp", ".pvtp", ".vts", ".vtr", ".vti"


def read(path: Path, key: str) -> RawMesh:
    """Read a mesh file, which the case names by `key`."""
    try:
        empty = not path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(
            f"{key}: {path} cannot be read: {error.strerror}. "
            "Check the path, which is relative to the case file."
        ) from None
    reader = next((_READERS[end] for end in _READERS if path.name.lower().endswith(end)), None)
    if reader is None:
        raise InputError(
            f"{key}: {path} is not in a known format ({', '.join(_READERS)}). {_conversion(path)}"
        )
    try:
        if empty:
            raise UnreadableError("it is empty")
        # meshio prints its warnings, and NumPy warns of text that is not a number.
        with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
            return reader(path)
    except MemoryError:
        raise
    except Exception as error:
        damaged = UnreadableError(f"it is cut off or damaged ({cause_of(error)})")
        cause = error if isinstance(error, UnreadableError) else damaged
        raise InputError(f"{key}: {path} cannot be read: {cause}") from None


def _conversion(path: Path) -> str:
    suffix, old = path.suffix.lower(), shlex.quote(path.name)
    if suffix in _DRAWINGS:
        return f"A script or a drawing must first be meshed by Gmsh: gmsh -3 {old} -o mesh.msh"
    if suffix in _OF_VTK:
        script = f"import pyvista; pyvista.read({path.name!r}).cast_to_unstructured_grid()"
        return f"Convert it: python -c \"{script}.clean().save('mesh.vtu')\""
    if suffix in meshio.extension_to_filetypes:
        return f"Convert it: meshio convert {old} mesh.vtu"
    return (
        "Export one of those, or convert it: with Gmsh, which reads .unv and others, by "
        f"`gmsh {old} -save -o mesh.msh`; or by `meshio convert {old} mesh.vtu`."
    )
