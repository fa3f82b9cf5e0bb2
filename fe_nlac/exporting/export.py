"""One snapshot as a file for another program. The file's ending chooses what is written."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import numpy as np

from fe_nlac.analysis.planes import Sides, listed_sides, mirrors_of
from fe_nlac.errors import InputError
from fe_nlac.exporting.interfaces import Options, Writer, interface_file
from fe_nlac.exporting.label_maps import LabelMap, label_map, write_tiff
from fe_nlac.exporting.surface_files import WRITERS
from fe_nlac.physics.units import length_unit, warn_unless_in_metres
from fe_nlac.results import atomic_write, layout
from fe_nlac.results.reader import Result, Source, as_results, snapshot_time

_TIFF = ".tif", ".tiff"


def export(
    result: Source,
    out: str | os.PathLike[str],
    *,
    time: float | Literal["last"] = "last",
    closed: bool = False,
    revolve: float | None = None,
    mirror: Sides = (),
    phases: str | int | Iterable[str | int] = (),
    slice_at: str | None = None,
    unit: str | None = None,
) -> str:
    """Write a snapshot's interface, profile, contact lines or labels, for another program.

    Args:
        result: A result, or its folder.
        out: The file. With `.stl`, `.ply`, `.obj` or `.vtp` it holds the interface. With `.csv` it
            holds the profile of a 2D result, or the contact lines of a 3D one. With `.tif` it holds
            a label for each voxel.
        time: One of the result's `times`, or "last".
        closed: Whether to add the wetted walls, which makes each phase's surface watertight. In a
            TIFF, it gives solids and the space around a mesh a label of their own.
        revolve: The angle in degrees by which an axisymmetric profile is turned into a surface.
            By default it is a whole turn.
        mirror: The sides in which to reflect a half or a quarter, such as `["xmin", "ymin"]`.
        phases: The names or labels of the phases to write. By default, all but the filling phase.
            One field has the phases "inner" and "outer".
        slice_at: For `.csv` in 3D, the plane whose profile is written, such as "y" or "y=0".
        unit: The file's unit of length, such as "mm" or "um". The case is taken to be in metres.

    Returns:
        A sentence on what was written, with a surface's area and volume.
    """
    (run,), path = as_results([result]), Path(out)
    ending, time = path.suffix.lower(), snapshot_time(run, time)
    if ending not in (*WRITERS, ".csv", *_TIFF) or path.is_dir():
        raise InputError(
            f"{path} is no file that can be exported. End --out with .stl, .ply, .obj or .vtp for "
            "a surface, with .csv for a profile or contact lines, or with .tif for labels."
        )
    layout.require_not_ours(path, "--out")
    names = tuple(map(str, [phases] if isinstance(phases, str | int) else phases))
    options = Options(closed, revolve, listed_sides(mirror), names, slice_at, length_unit(unit))
    if ending in _TIFF:
        write, contents = _labels(run, time, options)
    else:
        write, contents = interface_file(run, time, ending, options)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Choose another --out."
        ) from None
    with atomic_write.publishing(path) as file:
        write(file)
    return f"Wrote {path}, with {contents}."


def _labels(run: Result, time: float, options: Options) -> tuple[Writer, str]:
    given = options.revolve is not None, options.phases, options.slice_at
    for flag, value in zip(("--revolve", "--phase", "--slice"), given, strict=True):
        if value:
            raise InputError(f"A TIFF has the labels of the whole domain. Leave out {flag}.")
    image = label_map(run, time, options.closed)
    warn_unless_in_metres(options.unit, np.ptp(image.bounds, axis=0).max())
    for mirror in mirrors_of(run, options.mirror):
        image = image.mirrored(mirror)
    counts = " × ".join(map(str, image.labels.shape[::-1]))
    contents = f"{counts} labels"
    if run.case.solids and image.solid is None:
        contents += ", which go on into the solids unless you add --closed"
    start = "a case on the whole, mirrored domain" if options.mirror else "a case"
    contents += f". To start {start} from it, give it as initial.image"
    return lambda file: write_tiff(file, image, options.unit), contents + _start_keys(run, image)


def _start_keys(run: Result, image: LabelMap) -> str:
    """Name the keys that a case needs, beside `initial.image`, to start from those labels."""
    solid = "" if image.solid is None else f". The solid is {image.solid}"
    if run.case.phases:
        return f", and number the phases' labels from 0, in their order{solid}"
    if run.case.initial.cells:
        ignored = f" and initial.ignore = {image.solid}" * bool(solid)
        return f', with initial.cells = "labels"{ignored}'
    return ", with initial.label = 1" * bool(solid) + solid
