"""Copies of the files that a case names, so that a result folder runs again after a move."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

from fe_nlac.case.files import paths_of
from fe_nlac.case.phases import has_phases
from fe_nlac.case.schema import Case
from fe_nlac.errors import InputError
from fe_nlac.geometry.extent import Extent, spanned_axes
from fe_nlac.results import layout, vtk_xml
from fe_nlac.results.checkpoint_arrays import digest
from fe_nlac.results.reader import Result, as_results, series_of

# The size in bytes above which an image is excerpted. A sweep has a copy for each of its values.
_LARGEST_COPY = 2**25


@dataclass(frozen=True)
class Inputs:
    """The copies of a case's input files, by paths that start at the result folder."""

    files: dict[str, bytes] = field(default_factory=dict)
    paths: dict[str, str] = field(default_factory=dict)
    """The path of each copy, by the case's key."""


def read_inputs(case: Case, extent: Extent) -> Inputs:
    """Read a case's input files whole, since they may lie in a folder to be overwritten.

    Of a large image, or one in several files, only an excerpt is kept.
    """
    inputs, dimension = Inputs(), spanned_axes(extent.bounds).size

    def add(key: str, folder: Path, names: list[str], named: str) -> None:
        home = _home(key)
        inputs.paths[key] = f"{home}/{named}".rstrip("/")
        for name in names:
            inputs.files[f"{home}/{os.path.normpath(name)}"] = (folder / name).read_bytes()

    try:
        for key, file in paths_of(case).items():
            if key.endswith(".image") and (found := _excerpt(case, key, dimension)):
                inputs.paths[key] = f"{_home(key)}/{found[0]}"
                inputs.files[inputs.paths[key]] = found[1]
                continue
            others = extent.companions.get(key, [])
            # A mesh that reaches outside its own folder would not find its parts in the copy.
            is_outside = any(os.path.normpath(name).startswith(("..", "/")) for name in others)
            if key != "initial.result" and not is_outside:
                add(key, file.parent, [file.name, *others], file.name)
        if folder := case.initial.result:
            time, names = _last_snapshot(folder)
            add("initial.result", folder, [layout.RECORD, layout.CASE, *names], "")
            series = f"{inputs.paths['initial.result']}/{layout.SERIES}"
            inputs.files[series] = vtk_xml.pvd([(time, names[0])])
    except OSError as error:
        raise InputError(
            f"{error.filename} cannot be copied into the result folder: {error.strerror}. "
            "Leave the case's files in place while it starts."
        ) from None
    return inputs


def _excerpt(case: Case, key: str, dimension: int) -> tuple[str, bytes] | None:
    """Return the name and the contents of an image's excerpt, or None if its file is to be kept."""
    from fe_nlac.inputs.images import excerpts
    from fe_nlac.inputs.images.of_case import used_image

    path, image, crop, _ = used_image(case, key, dimension)
    if image.held or (image.is_one_file and path.stat().st_size <= _LARGEST_COPY):
        return None
    return path.name + excerpts.SUFFIX, excerpts.written(image, crop)


class FirstCopies:
    """The copy of each input file in the first result of a series that was made from it.

    Later runs read that, so a file that is changed on the way cannot mix two geometries.
    """

    def __init__(self) -> None:
        self._copies: dict[tuple[object, ...], Path] = {}

    def note(self, case: Case, result: Result) -> None:
        """Remember a result's copies of the user's own files, which `case` names."""
        for key, source in self._sources(case).items():
            self._copies.setdefault(source, paths_of(result.case)[key])

    def applied_to(self, case: Case) -> Case:
        sources = self._sources(case).items()
        changes = {key: self._copies[source] for key, source in sources if source in self._copies}
        return case.updated(changes) if changes else case

    @staticmethod
    def _sources(case: Case) -> dict[str, tuple[object, ...]]:
        """Return what decides each copy. An image's may be an excerpt."""
        parts = [(section.raw, section.array) for section in (case.domain, case.initial) if section]
        of_images = case.domain and case.domain.crop, *parts
        files = paths_of(case).items()
        return {key: (key, path, *of_images * key.endswith(".image")) for key, path in files}


def _home(key: str) -> str:
    """Return the folder of a key's copies. A solid's name may hold any character."""
    return f"{layout.INPUTS}/{quote(key, safe='')}"


def is_as_recorded(key: str, case: Case, copy: Path, record: dict[str, Any]) -> bool:
    """Tell whether a case's file has the contents that a run copied.

    If the file no longer exists, only its name is compared.
    """
    given = paths_of(case)[key]
    if key.endswith(".image") and given.name != copy.name:
        from fe_nlac.inputs.images.of_case import is_excerpt_of

        if (verdict := is_excerpt_of(copy, case, key)) is not None:
            return verdict
    if not given.exists():
        return given.name == copy.name
    home, hashes = f"{_home(key)}/", record.get("inputs", {})
    copies = {name.removeprefix(home): hashes[name] for name in hashes if name.startswith(home)}
    if key == "initial.result":
        files = {name: given / name for name in _last_snapshot(given)[1]}
    else:
        files = {name: given if name == copy.name else given.parent / name for name in copies}
    try:
        if not copies:
            return given == copy or digest(given) == digest(copy)
        return all(copies.get(name) == {"sha256": digest(path)} for name, path in files.items())
    except OSError:
        return False


def _last_snapshot(folder: Path) -> tuple[float, list[str]]:
    """Return the last snapshot's time, and its files by their paths from the folder."""
    (result,) = as_results([folder], quietly=True)
    time, last = max(series_of(result).items())
    files = [last, *vtk_xml.piece_files(last)]
    files += [last.with_suffix(".json")] * has_phases(result.case)
    return time, [str(path.relative_to(result.folder)) for path in files]
