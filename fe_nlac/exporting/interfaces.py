"""A snapshot's interface as the surface or the curves that an export asks for."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from fe_nlac.analysis.planes import Symmetry, mirrors_of
from fe_nlac.analysis.snapshot import FieldSnapshot, Snapshot, snapshot_at
from fe_nlac.analysis.table import as_csv
from fe_nlac.case.pairs import first_names
from fe_nlac.case.phases import has_phases
from fe_nlac.errors import InputError
from fe_nlac.exporting import curves
from fe_nlac.exporting.bodies import SEAM, Body, Boundaries, mirrored, revolved, turned
from fe_nlac.exporting.surface_files import WRITERS
from fe_nlac.exporting.welding import Mesh, welded
from fe_nlac.geometry.cell_shapes import SHAPES
from fe_nlac.geometry.simplices import CutSimplices
from fe_nlac.physics.units import Unit, warn_unless_in_metres
from fe_nlac.results.reader import Result

# The share by which a closed surface may miss the held volume before we say so.
_VOLUME_GAP = 0.005

Writer = Callable[[BinaryIO], object]


@dataclass(frozen=True)
class Options:
    """The arguments of `export` that shape what is written."""

    closed: bool
    revolve: float | None
    mirror: tuple[str, ...]
    phases: tuple[str, ...]
    slice_at: str | None
    unit: Unit


def interface_file(run: Result, time: float, ending: str, options: Options) -> tuple[Writer, str]:
    """Return the writer of a surface or of curves, and a phrase on what it writes."""
    snapshot = _snapshot(run, time, options.phases)
    field, is_a_table = snapshot.field, ending == ".csv"
    dimension = SHAPES[field.shape].dimension
    _require_sound(snapshot, ending, options)
    warn_unless_in_metres(options.unit, np.ptp(snapshot.bounds, axis=0).max())
    wants_contacts = is_a_table and dimension == 3 and options.slice_at is None
    boundaries = Boundaries(snapshot, with_walls=options.closed or wants_contacts)
    bodies = _bodies(snapshot, boundaries, options, is_closed=options.closed or wants_contacts)
    names, phase_count = boundaries.names, boundaries.phase_count
    if field.axisymmetric and not is_a_table:
        bodies = [_revolved(body, boundaries, snapshot, options) for body in bodies]

    if options.slice_at is not None:
        whole = Symmetry(snapshot.bounds, mirrors_of(snapshot.run, options.mirror)).whole()
        meshes = [curves.cross_section(body, whole, options.slice_at) for body in bodies]
    else:
        meshes = [welded(body, options.closed or wants_contacts) for body in bodies]
    if wants_contacts:
        is_a_wall = np.array([k >= phase_count and n != SEAM for k, n in enumerate(names)])
        meshes = [curves.contact_lines(mesh, is_a_wall, phase_count) for mesh in meshes]
    if not (meshes := [mesh for mesh in meshes if len(mesh.facets)]):
        lack = "interface on that plane" if options.slice_at else "interface of those phases"
        cure = (
            "For a profile, add --slice with its plane."
            if wants_contacts
            else "Check it with fe-nlac plot."
        )
        raise InputError(
            f"At t = {snapshot.time:g}, {snapshot.run.folder} has no "
            f"{'contact line' if wants_contacts else lack}. {cure}"
        )
    if options.closed and not is_a_table:
        _check_volume(snapshot, meshes, options)
    meshes = [mesh._replace(points=mesh.points * options.unit.factor) for mesh in meshes]

    if not is_a_table:
        return lambda file: WRITERS[ending](file, meshes, names), _measures(meshes, options)
    table = curves.table_of_curves(meshes, names)
    kind = "contact line(s)" if wants_contacts else "curve(s)"
    contents = f"{table['curve'][-1]} {kind}, of {table['curve'].size} points in all"
    return lambda file: file.write(as_csv(table).encode(errors="backslashreplace")), contents


def _snapshot(run: Result, time: float, phases: tuple[str, ...]) -> Snapshot:
    if has_phases(run.case):
        return snapshot_at(run, time)
    if len({*phases}) > 1 or not {*phases} <= {"inner", "outer"}:
        raise InputError("This result has one field, so give --phase either inner or outer.")
    return FieldSnapshot(run, time, of_the_outer="outer" in phases)


def _require_sound(snapshot: Snapshot, ending: str, options: Options) -> None:
    """Refuse the options and the formats that do not fit the result."""
    field = snapshot.field
    dimension, is_a_table = SHAPES[field.shape].dimension, ending == ".csv"
    if options.revolve is not None:
        if is_a_table or not field.axisymmetric:
            raise InputError(
                "--revolve makes a surface from a result that has domain.axisymmetric. Leave it "
                + ("out for a table." if is_a_table else "out for this result.")
            )
        if not 0 < options.revolve <= 360:
            raise InputError(f"--revolve must be above 0 and at most 360, not {options.revolve:g}.")
    if options.slice_at is not None and not (is_a_table and dimension == 3):
        raise InputError("--slice gives the profile of a result in 3D, as .csv. Leave it out here.")
    is_a_curve = dimension == 2 and not field.axisymmetric
    if (is_a_curve and ending in (".stl", ".ply")) or (dimension == 1 and not is_a_table):
        kind, others = ("points", ".csv") if dimension == 1 else ("a curve", ".csv, .obj or .vtp")
        raise InputError(
            f"The interface of this result is {kind}, which a {ending} file cannot hold. Export it "
            f"as {others}."
        )
    if options.closed and (dimension == 1 or np.ptp(snapshot.bounds, axis=0)[dimension:].any()):
        raise InputError("--closed needs a domain in the plane of x and y, or in 3D. Leave it out.")


def _bodies(
    snapshot: Snapshot, boundaries: Boundaries, options: Options, is_closed: bool
) -> list[Body]:
    """Return the chosen phases' bodies, mirrored. If they are open, each film stands once."""
    known = boundaries.names[: len(snapshot.totals()[0])]
    for name in (name for name in options.phases if name not in known):
        raise InputError(
            f"--phase {name} is no phase of this result. Choose from: {first_names(known)}."
        )
    chosen = [
        phase
        for phase, name in enumerate(known)
        if (name in options.phases if options.phases else phase != snapshot.ambient)
    ]
    bodies = [boundaries.body(phase) for phase in chosen]
    if not is_closed:
        bodies = [b.only((b.beyond > b.phase) | ~np.isin(b.beyond, chosen)) for b in bodies]
    for mirror in mirrors_of(snapshot.run, options.mirror):
        bodies = [mirrored(body, mirror) for body in bodies]
    return bodies


def _revolved(body: Body, boundaries: Boundaries, snapshot: Snapshot, options: Options) -> Body:
    """Turn a profile about the axis. A closed part of a turn is capped by its two sections."""
    degrees = options.revolve or 360.0
    surface = revolved(body, degrees)
    if degrees == 360 or not options.closed:
        return surface
    corners = boundaries.section(body.phase)
    cap = Body(body.phase, corners, np.full(len(corners), boundaries.place_of("section")))
    cap = functools.reduce(mirrored, mirrors_of(snapshot.run, options.mirror), cap)
    far = turned(cap.corners, np.radians(degrees))[:, ::-1]
    beyond = np.r_[surface.beyond, cap.beyond, cap.beyond]
    return Body(body.phase, np.r_[surface.corners, cap.corners, far], beyond)


def _check_volume(snapshot: Snapshot, meshes: list[Mesh], options: Options) -> None:
    """Warn where the surfaces enclose another volume than `shape` gives."""
    copies = 2 ** len(options.mirror) * (options.revolve or 360) / 360
    held = copies * snapshot.totals()[0][[mesh.phase for mesh in meshes]].sum()
    if abs(gap := sum(mesh.enclosed() for mesh in meshes) / held - 1) > _VOLUME_GAP:
        warnings.warn(
            f"The surface encloses {abs(gap):.1%} {'more' if gap > 0 else 'less'} than the volume "
            "that is held, which is spread over the interface's width. Halving the cells and the "
            "width makes that about four times smaller.",
            RuntimeWarning,
            stacklevel=4,
        )


def _measures(meshes: list[Mesh], options: Options) -> str:
    corners = np.concatenate([mesh.points[mesh.facets] for mesh in meshes])
    size = CutSimplices(corners, np.arange(len(corners))).sizes(False).sum()
    power, nouns = corners.shape[1] - 1, ("", "a length", "an area", "a volume")

    def amount(value: float, power: int) -> str:
        return f"{nouns[power]} of {value:.6g} {options.unit.power(power).symbol}".rstrip()

    text = f"{len(corners)} {'triangles' if power == 2 else 'segments'} and {amount(size, power)}"
    if options.closed:
        text += f", around {amount(sum(mesh.enclosed() for mesh in meshes), power + 1)}"
    return text
