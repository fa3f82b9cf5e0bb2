"""Copies of the files that a case names, so that a result folder runs again after a move."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

from fe_nlac.case.schema import Case
from fe_nlac.errors import InputError
from fe_nlac.results import layout, vtk_xml
from fe_nlac.results.reader import load, series_of


@dataclass(frozen=True)
class Inputs:
    """All paths start at the result folder."""

    files: dict[str, bytes] = field(default_factory=dict)
    paths: dict[str, str] = field(default_factory=dict)
    """What each key of the case is to name."""


def gathered(case: Case, companions: tuple[str, ...]) -> Inputs:
    """Read whole, because they may lie in the very folder that is about to be overwritten."""
    inputs = Inputs()

    def add(key: str, folder: Path, names: list[str], named: str) -> None:
        home = f"{layout.INPUTS}/{key}"
        inputs.paths[key] = f"{home}/{named}".rstrip("/")
        for name in names:
            inputs.files[f"{home}/{os.path.normpath(name)}"] = (folder / name).read_bytes()

    try:
        mesh, image = case.domain and case.domain.mesh, case.initial.image
        # A mesh that reaches outside its own folder would not find its parts in the copy.
        if mesh and not any(os.path.normpath(name).startswith(("..", "/")) for name in companions):
            add("domain.mesh", mesh.parent, [mesh.name, *companions], mesh.name)
        if image:
            add("initial.image", image.parent, [image.name], image.name)
        if folder := case.initial.result:
            time, last = max(series_of(load(folder)).items())
            pieces = [] if last.suffix == ".vti" else ElementTree.parse(last).iter("Piece")
            files = [last, *(last.parent / piece.attrib["Source"] for piece in pieces)]
            names = [str(path.relative_to(folder)) for path in files]
            add("initial.result", folder, [layout.RECORD, layout.CASE, *names], "")
            series = f"{inputs.paths['initial.result']}/{layout.SERIES}"
            inputs.files[series] = vtk_xml.pvd([(time, names[0])])
    except OSError as error:
        raise InputError(
            f"{error.filename} cannot be copied into the result folder: {error.strerror}. "
            "Leave the case's files in place while it starts."
        ) from None
    return inputs
