"""The initial state of several phases: their regions, with smooth profiles and their volumes."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fe_nlac.case.formulas import formula_of
from fe_nlac.case.interface import lower_width
from fe_nlac.case.pairs import MOST_NAMED
from fe_nlac.case.schema import drop_dimension, sample_times
from fe_nlac.case.sections import is_a_label_map
from fe_nlac.constraints.constraint import prescribed_volume
from fe_nlac.constraints.phase_volumes import RESTORATION, PhaseVolumes
from fe_nlac.dofs.active_dofs import ActiveDofs
from fe_nlac.dofs.band import BAND, Band
from fe_nlac.dofs.node_graph import NodeGraph
from fe_nlac.energy.phase_coefficients import PhaseCoefficients
from fe_nlac.errors import InputError
from fe_nlac.geometry.cell_shapes import ball_radius
from fe_nlac.geometry.distance import Neighbourhood, distances
from fe_nlac.geometry.position_hash import noise
from fe_nlac.initial import phase_regions
from fe_nlac.initial.phase_regions import Regions
from fe_nlac.physics.interface import profile
from fe_nlac.physics.sharp import LEAST_RADIUS
from fe_nlac.problem.band_solver import PhaseProblem
from fe_nlac.problem.phases import narrow_band, needs_whole_band, phase_problem
from fe_nlac.runtime.compiled import Array, Flags


@dataclass(frozen=True)
class StartParameters:
    """How the phases are brought to their volumes. Lengths are in widths."""

    min_radius: float = 3.0
    """The least radius at which a phase's field reaches 0.95, in its own interfaces' widths."""
    min_free_radius: float = 2.0
    """The least radius of a label map's free cell. Below it, its neighbours' tails exceed it."""
    held_margin: float = 1.1
    """A factor on `min_radius` for a label map, since a profile smooths some of a cell away."""
    max_shift: float = 3.0
    """How far a profile is shifted before its band is built again: the band's margin."""
    patience: int = 5
    """How many such shifts in a row may fail to bring the volumes nearer."""
    detour: float = 1.4
    """How much longer a path along the links is than a straight one: √2 on a square grid."""
    max_misfit: float = 0.02
    silent_misfit: float = 1e-3
    """The relative gap between the cells' total volume and the domain's that gives no warning.

    A curved mesh has such a gap. One above `max_misfit` is refused.
    """


START = StartParameters()


def initial_phases(graph: NodeGraph, warm: Path | None) -> tuple[PhaseProblem, Array]:
    """Return the problem and its unknowns, at the case's start or from an equilibrium.

    Collective.
    """
    coefficients, space = PhaseCoefficients(graph.space), graph.space
    asked, held = _prescribed_volumes(coefficients), coefficients.table.held
    is_set, even = ~np.isnan(asked), np.full(coefficients.count, space.measure / coefficients.count)
    is_a_map = is_a_label_map(space.case.initial)
    _require_sizes(coefficients, asked)
    if coefficients.table.filling is None and not is_a_map:
        _require_sizes(coefficients, even)
    wanted = asked
    if not warm or (held & ~is_set).any():
        regions, earlier = _regions(coefficients, graph, is_set)
        _require_present(coefficients, regions, is_set | (held & (not is_a_map)))
        active, eta = _profiled(coefficients, graph, regions)
        wanted = np.where(is_set, asked, active.volumes(eta) if earlier is None else earlier)
        held = held & (wanted > 0)
        _warn_of_thin_starts(coefficients, regions)
    if warm:
        regions = phase_regions.of_a_result(graph, coefficients.table.names, warm)[0]
        (active, eta), is_set = _profiled(coefficients, graph, regions), held
    _require_sizes(coefficients, np.where(held, wanted, np.nan))
    _require_room(coefficients, wanted, is_set | held)

    # A free phase that is given a volume starts with it, so for now it is held too.
    fitting = PhaseVolumes(
        space, coefficients.table._replace(held=is_set | held), active, {}, wanted
    )
    active, eta = _on_final_band(coefficients, *_grown(coefficients, fitting, eta))
    error = replace(fitting, active=active).shift_interfaces(eta, wanted, START.max_shift)[1]
    found = active.volumes(eta)
    if not error <= RESTORATION.acceptable:
        worst = int(np.where(is_set | held, abs(found / wanted.clip(1e-300) - 1), 0).argmax())
        raise InputError(
            f"{coefficients.table.key(worst)} cannot be brought to its volume, {wanted[worst]:g}: "
            f"it gets no further than {found[worst]:g}. What it gives or takes must come from a "
            "free phase that is in the domain, and in the same piece of it. Check the starts."
        )
    problem = phase_problem(coefficients, active, np.where(is_set | held, wanted, found))
    _require_sound_schedules(coefficients, problem.constraint)
    return problem, eta


def _regions(
    coefficients: PhaseCoefficients, graph: NodeGraph, is_set: Flags
) -> tuple[Regions, Array | None]:
    """Return the regions of the case's start, and their volumes if they are an earlier run's."""
    space, table = graph.space, coefficients.table
    if space.case.initial.result:
        regions, volumes = phase_regions.of_a_result(graph, table.names, None)
        if table.filling is None:  # Cells fill this mesh, whose measure may differ a little.
            volumes = volumes * space.measure / volumes.sum()
        return regions, volumes
    if is_a_label_map(space.case.initial):
        least = np.where(is_set, 0.0, _least_volumes(coefficients))
        return phase_regions.of_labels(graph, table.names, least), None
    if table.filling is None:
        # Seeds that are given keep their places, if each cell has a volume of its own.
        are_placed = all(
            isinstance(x, tuple) for x in (space.case.initial.cells, space.case.model.volume)
        )
        return phase_regions.of_cells(graph, bool(is_set.all()) and not are_placed), None
    return phase_regions.of_named(graph, table), None


def _least_volumes(coefficients: PhaseCoefficients) -> Array:
    """Return the volumes below which the cells of a label map go to their neighbours."""
    space, width = coefficients.space, coefficients.space.physics.width
    radii = np.full(coefficients.count, max(START.min_free_radius * width, space.extent.spacing))
    if coefficients.table.held.any():
        radii = START.min_radius * width * coefficients.decay_lengths
        radii = radii.clip(LEAST_RADIUS * space.extent.spacing * bool(space.physics.sharpness))
        radii *= START.held_margin
    axes = drop_dimension(space.case, space.extent)
    return (radii / ball_radius(np.ones(1), axes)) ** axes


def _grown(
    coefficients: PhaseCoefficients, fitting: PhaseVolumes, eta: Array
) -> tuple[ActiveDofs, Array]:
    """Move the interfaces along their normals, until the volumes are reached or get no nearer."""
    active, wanted, least, idle = fitting.active, fitting.initial, math.inf, 0
    while idle < START.patience:
        error = replace(fitting, active=active).shift_interfaces(eta, wanted, START.max_shift)[1]
        if not error > RESTORATION.acceptable:
            break
        deficit = abs(wanted - active.volumes(eta))[fitting.table.held].sum()
        least, idle = (deficit, 0) if deficit < 0.999 * least else (least, idle + 1)
        width = coefficients.space.physics.width
        regions = phase_regions.of_fields(active.band, active.on_band(eta), width)
        active, eta = _profiled(coefficients, active.graph, regions)
    return active, eta


def _on_final_band(
    coefficients: PhaseCoefficients, active: ActiveDofs, eta: Array
) -> tuple[ActiveDofs, Array]:
    """Add the noise, and move the fields to the band that the steps need."""
    space, initial = coefficients.space, coefficients.space.case.initial
    if initial.noise:
        draws = active.expand(noise(space.nodes()[active.nodes], space.extent.bounds, initial.seed))
        eta = eta * (1 + initial.noise * np.cos(math.pi * draws * (1 + active.phases)) * (1 - eta))
    if needs_whole_band(active.graph):
        active, (eta,) = active.moved_to(Band.whole(active.graph, active.count), eta)
        return active, eta
    layout, (eta,) = narrow_band(coefficients, active).fitted([eta])
    return layout.active, eta


def _prescribed_volumes(coefficients: PhaseCoefficients) -> Array:
    """Return the volume that the case gives each phase at the start, or NaN."""
    space, count, table = coefficients.space, coefficients.count, coefficients.table
    case, measure = space.case, space.measure
    if table.filling is not None:
        formulas = (formula_of(case, f"phases.{name}.volume") for name in table.names)
        return np.array([prescribed_volume(f, 0.0, measure) if f else np.nan for f in formulas])
    if isinstance(case.model.volume, tuple):
        volumes, given = np.array(case.model.volume), "is a list"
        if volumes.size != count:
            raise InputError(
                f"model.volume has {volumes.size} entries, and there are {count} cells. Give one "
                "for each, in the order of their numbers or labels."
            )
    elif formula := formula_of(case, "model.volume"):
        volumes = np.full(count, float(formula.finite_at(None)[0]))
        given = f"is {volumes[0]:g}"
    else:
        is_drawn = isinstance(case.initial.cells, int) and not case.initial.result
        return np.full(count, measure / count if is_drawn and table.held.all() else np.nan)
    total, is_even = volumes.sum(), not isinstance(case.model.volume, tuple)
    text = (
        f"model.volume {given}, so the {count} cells have {total:g}, which "
        f"{'exceeds' if total > measure else 'does not fill'} the domain's {measure:g}. "
    )
    each = f"{measure / count:.8g}" if is_even else f"{measure / total:.8g} times its entry"
    if not (error := abs(total / measure - 1)) <= START.max_misfit:
        raise InputError(f"{text}Cells fill the domain: give each {each}.")
    if error > START.silent_misfit:
        space.ranks.warn([f"{text}Each gets {each}."])
    return np.full(count, measure / count) if is_even else volumes * (measure / total)


def _require_sound_schedules(coefficients: PhaseCoefficients, constraint: PhaseVolumes) -> None:
    """Refuse volumes in t that the domain or the width cannot give at some time."""
    if not constraint.schedules:
        return
    table = coefficients.table
    if constraint.is_closed:
        raise InputError(
            f"{table.key(next(iter(constraint.schedules)))}.volume depends on t, but the held "
            "phases fill the domain, so that none can give way. Leave room for the filling phase."
        )
    # All are evaluated first, since a volume that turns negative is small just before.
    targets = {
        t: constraint.target(t, 0.0) for t in sample_times(coefficients.space.case, True, 256)
    }
    for time, volumes in targets.items():
        when = f" at t = {time:g}"
        _require_sizes(coefficients, np.where(table.held, volumes, np.nan), when)
        _require_room(coefficients, volumes, table.held, when)


def _warn_of_thin_starts(coefficients: PhaseCoefficients, regions: Regions) -> None:
    """Warn of a start so thin that the mesh has holes in it, which stay as it grows."""
    space, table, depths = coefficients.space, coefficients.table, np.zeros(coefficients.count)
    np.maximum.at(depths, regions.labels, regions.depths)
    is_thin = space.ranks.max(depths) < space.physics.width
    for phase in np.flatnonzero(is_thin & table.held)[: table.filling is not None]:
        message = (
            f"The start of {table.key(phase)} is nowhere two widths thick, so it may be torn "
            f"before the first step. Make it thicker, or {lower_width(space.case)}."
        )
        space.ranks.warn([message])


def _require_room(
    coefficients: PhaseCoefficients, volumes: Array, held: Flags, when: str = ""
) -> None:
    measure, total, key = coefficients.space.measure, volumes[held].sum(), coefficients.table.key
    if total > measure * (1 + 1e-9):
        each = ", ".join(f"{key(n)} {volumes[n]:g}" for n in np.flatnonzero(held)[:MOST_NAMED])
        raise InputError(
            f"The phases' volumes{when} ({each}) add up to {total:g}, which exceeds the domain's "
            f"{measure:g}. Lower one, or check the units."
        )


def _require_sizes(coefficients: PhaseCoefficients, volumes: Array, when: str = "") -> None:
    """Refuse a phase that is too small for the width. A volume of NaN is passed over."""
    space, table, lengths = coefficients.space, coefficients.table, coefficients.decay_lengths
    radii = ball_radius(volumes, drop_dimension(space.case, space.extent))
    widths, side = space.physics.width * lengths, space.extent.spacing
    if space.physics.sharpness and (radii < LEAST_RADIUS * side).any():
        radius = radii[worst := int(np.nanargmin(radii))]
        raise InputError(
            f"{table.key(worst)} is too small for the mesh: its volume{when}, "
            f"{volumes[worst]:.3g}, has a radius of {radius / side:.2g} cells, and the sharp "
            f"interface needs {LEAST_RADIUS:g}. {lower_width(space.case, True).capitalize()}, to "
            f"cells of {radius / LEAST_RADIUS:.2g} or less."
        )
    if (radii < START.min_radius * widths).any():
        worst = int(np.nanargmin(radii / widths))
        weak = f" of its weakest interface, each {widths[worst]:.3g}" * bool(lengths[worst] > 1)
        enough = radii[worst] / START.min_radius / lengths[worst]
        raise InputError(
            f"{table.key(worst)} is too small for the width: its volume{when}, "
            f"{volumes[worst]:.3g}, has a radius of {radii[worst]:.3g}, and it needs "
            f"{START.min_radius:g} widths{weak}. Lower model.width below {enough:.3g}, and refine "
            f"the mesh with it{', or use fewer cells' * (table.filling is None)}."
        )


def _require_present(coefficients: PhaseCoefficients, regions: Regions, needed: Flags) -> None:
    """Refuse a phase that is absent, if it is `needed` or has a shape of its own."""
    space, table = coefficients.space, coefficients.table
    is_absent = space.ranks.sum(np.bincount(regions.labels, minlength=coefficients.count)) == 0
    are_needed = needed.copy()
    if table.filling is not None and not space.case.initial.result:
        phases = (space.case.phases or {}).values()
        are_needed |= [phase.has_a_start and not phase.label for phase in phases]
    for phase in np.flatnonzero(is_absent & are_needed)[:1]:
        raise InputError(
            f"{table.key(phase)} has vanished in initial.result, so it has no volume to hold."
            if space.case.initial.result
            else f"{table.key(phase)} has no part of the domain at the start, since others "
            "cover it or it lies outside. Check its place and its units."
        )


def _profiled(
    coefficients: PhaseCoefficients, graph: NodeGraph, regions: Regions
) -> tuple[ActiveDofs, Array]:
    """Return fields that sum to 1, with the profile of the distance to their borders."""
    space, (labels, depths) = graph.space, regions
    cutoff = BAND.cutoff(space.case.solver.rtol or 1.0)
    width, reach = space.physics.width, BAND.margin - START.detour * math.log(cutoff)
    every = np.arange(graph.size, dtype=np.uint32)
    band = Band.around(graph, every, labels.astype(np.uint32), np.ones(coefficients.count), reach)
    active, (points, sides) = (
        ActiveDofs(band, coefficients.count),
        _borders(graph, regions, 2 * reach * width),
    )
    nodes, positions = np.repeat(active.nodes, active.counts), space.nodes()
    signed = np.empty(active.size)
    groups = _grouped(np.arange(active.size), active.phases, coefficients.count)
    for own, cloud in zip(groups, _grouped(points, sides, coefficients.count), strict=True):
        at = positions[nodes[own]]
        signed[own] = distances(at, cloud, space.extent.bounds, graph.periods, 2 * reach * width)
    # The nearest of a border's few points is a little farther than the border, for each phase.
    is_own = active.phases == labels[nodes]
    with np.errstate(invalid="ignore"):
        excess = np.nan_to_num(signed[is_own] ** 2 - depths[active.nodes] ** 2).clip(0)
    excess[excess > 1.0137 * space.extent.spacing**2] = 0.0
    eta = profile(
        np.sqrt((signed**2 - active.expand(excess)).clip(0)) * np.where(is_own, 1, -1), width
    )
    return active, eta / active.expand(np.add.reduceat(eta, active.starts[:-1]))


def _borders(graph: NodeGraph, regions: Regions, reach: float) -> list[np.ndarray]:
    """Return the points near this rank at which links leave a region, and that region."""
    ones, others, firsts, ways = graph.crossings(regions.labels)
    depths = graph.with_ghosts(regions.depths)
    near, far = (
        depths[ends].clip(1e-9 * graph.space.physics.width, 1e100) for ends in (ones, others)
    )
    own = firsts + (near / (near + far))[:, None] * ways, regions.labels[ones]
    return Neighbourhood(graph.ranks, graph.space.nodes(), graph.periods).collect(reach, *own)


def _grouped(values: np.ndarray, phases: np.ndarray, count: int) -> list[np.ndarray]:
    ends = np.cumsum(np.bincount(phases, minlength=count))[:-1]
    return np.split(values[np.argsort(phases, kind="stable")], ends)
