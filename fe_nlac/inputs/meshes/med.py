"""Salome's MED files. meshio reads the nodes and the cells, and the groups are looked up here.

meshio fails on fields that it does not know, on accents, and on families that are in no group.
"""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import meshio
import numpy as np

from fe_nlac.inputs.hdf5 import import_h5py
from fe_nlac.inputs.meshes.raw import RawMesh, UnreadableError, decoded
from fe_nlac.runtime.compiled import Indices

if TYPE_CHECKING:
    import h5py

_KINDS = "PO1 SE2 SE3 TR3 TR6 QU4 QU8 TE4 T10 HE8 H20 PY5 P13 PE6 P15"
_OTHERS = {"POG": "polygons", "POE": "polyhedra"}


def read(path: Path) -> RawMesh:
    h5py = import_h5py()
    with h5py.File(path) as file:
        if len(names := list(file.get("ENS_MAA", ()))) != 1:
            raise UnreadableError(f"it holds {len(names)} meshes", "Export one, alone.")
        whole = file["ENS_MAA"][names[0]]
        steps = [whole] if "NOE" in whole else [whole[key] for key in whole if key != "FAS"]
        _require_plain(whole, steps, file)
        with h5py.File(bare := io.BytesIO(), "w") as copy:
            file.copy("ENS_MAA", copy)
            copy.create_group(f"FAS/{names[0]}")
            for kind in copy[steps[0].name]["MAI"].values():
                kind.pop("FAM", None)
        mesh = meshio.med.read(bare)
        raw, families = RawMesh(mesh.points), whole.get("FAS") or file.get(f"FAS/{names[0]}", {})
        for block, held in zip(mesh.cells, steps[0]["MAI"].values(), strict=True):
            raw.add(block.type, block.data)
            for name, chosen in _groups(families.get("ELEME", {}), held):
                raw.group(name, "group", block.type, block.data[chosen])
        for name, chosen in _groups(families.get("NOEUD", {}), steps[0]["NOE"]):
            raw.group(name, "group of nodes", "nodes", chosen)
    return raw


def _require_plain(whole: "h5py.Group", steps: list["h5py.Group"], file: "h5py.File") -> None:
    if whole.attrs.get("TYP", 0):
        raise UnreadableError("it holds a structured grid", "Export it as an unstructured mesh.")
    if whole.attrs.get("REP", 0) in (1, 2):
        raise UnreadableError("its nodes are not in Cartesian coordinates")
    if len(steps) != 1:
        raise UnreadableError(f"it holds the mesh at {len(steps)} times", "Export one, alone.")
    if len(file.get("JNT", ())) or "JNT" in whole:
        raise UnreadableError("it is one file of a split partition", "Export the whole mesh.")
    if not steps[0].get("MAI"):
        raise UnreadableError("it holds no cells", "Compute the mesh, and export it again.")
    if others := [_OTHERS.get(k, k) for k in steps[0]["MAI"] if k not in _KINDS.split()]:
        raise UnreadableError(
            f"it has cells of the type {', '.join(others)}",
            "Make them linear or quadratic, with no node in the middle of a face. For those, "
            f"convert it with Gmsh: gmsh {Path(file.filename).name} -save -o mesh.msh",
        )


def _groups(families: "h5py.Group", entities: "h5py.Group") -> Iterator[tuple[str, Indices]]:
    """Yield each group with its entities. An entity has one family, and a family any groups."""
    numbers = entities["FAM"][()] if "FAM" in entities else np.empty(0)
    for family in families.values():
        chosen = np.flatnonzero(numbers == family.attrs["NUM"])
        for letters in family["GRO/NOM"][()] if "GRO" in family and chosen.size else ():
            yield decoded(letters.tobytes().partition(b"\0")[0]).strip(), chosen
