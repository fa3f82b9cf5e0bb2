"""The initial field as a case gives it, evaluated at any points."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_nlac.case.formulas import formula_of
from fe_nlac.case.interface import is_sharp
from fe_nlac.case.model import double_well_coefficients
from fe_nlac.case.phases import has_phases
from fe_nlac.case.schema import Case, periodic_axes, periods_of
from fe_nlac.case.sections import Drop
from fe_nlac.discrete.discretisation import VoxelDomain
from fe_nlac.errors import CaseWarning, InputError
from fe_nlac.geometry.extent import point_text, spanned_axes
from fe_nlac.geometry.position_hash import noise
from fe_nlac.geometry.slabs import VoxelValues, interpolated
from fe_nlac.physics.interface import depth_in_widths, profile
from fe_nlac.physics.wells import Wells
from fe_nlac.results.reader import Result, as_results
from fe_nlac.runtime.compiled import Array, Flags, kernel
from fe_nlac.runtime.parallel import is_root_process

if TYPE_CHECKING:
    from fe_nlac.inputs.images.of_case import UsedImage


def given_field(
    case: Case, points: Array, bounds: Array, image: VoxelDomain | None = None
) -> Array:
    """Return φ⁰ without its noise, and with its wells at 0 and 1.

    `points` has the shape (n, 3), and `bounds` the domain's lowest and highest corner. On an
    `image`, they are its nodes.
    """
    if formula := formula_of(case, "initial.expression"):
        return Wells(*case.model.wells).to_unit(formula.finite_at(points))
    if case.initial.drops:
        depths = drop_depths(case.initial.drops, points, periods_of(case, bounds))
        return profile(depths, double_well_coefficients(case.model)["width"])
    if case.initial.image:
        return _image_field(case, points, bounds, image)
    return _from_result(case, points, bounds)


def added_noise(case: Case, points: Array, bounds: Array) -> Array:
    size = case.initial.noise / Wells(*case.model.wells).gap
    return size * noise(points, bounds, case.initial.seed)


def drop_depths(drops: Iterable[Drop], points: Array, periods: Array) -> Array:
    """Return the greatest depth in any drop, so that overlapping drops stay within the wells."""
    axes, depths = np.ascontiguousarray(points.T), np.full(len(points), -np.inf)
    for drop in drops:
        _deepen(axes, periods, np.array(drop.center), drop.radius, depths)
    return depths


@kernel
def _deepen(axes: Array, periods: Array, centre: Array, radius: float, depths: Array) -> None:
    for i in range(depths.size):
        square = 0.0
        for axis in range(centre.size):
            offset = axes[axis, i] - centre[axis]
            if periods[axis]:
                offset -= periods[axis] * np.rint(offset / periods[axis])
            square += offset * offset
        depths[i] = max(depths[i], radius - np.sqrt(square))


def start_image(case: Case, bounds: Array) -> "UsedImage":
    """Open `initial.image`, for a domain within those bounds."""
    from fe_nlac.inputs.images.of_case import initial_image, require_numbers

    image = initial_image(case, spanned_axes(bounds).size)
    require_numbers(image, "initial.image", "Give each pixel a value in [0, 1]")
    return image


def _image_field(case: Case, points: Array, bounds: Array, scan: VoxelDomain | None) -> Array:
    from fe_nlac.inputs.images.labels import require_labels
    from fe_nlac.inputs.images.phases import phase_of

    (path, image, _, part), labels = start_image(case, bounds), case.initial.label
    require_labels(part, image, labels or (), f"initial.label: {path}")
    values, message = phase_of(part, path, labels, Wells(*case.model.wells))
    if message and is_root_process():
        warnings.warn(message, CaseWarning, stacklevel=2)
    return from_pixels(case, values, part.shape, points, bounds, scan)


def from_pixels(
    case: Case,
    values: VoxelValues,
    shape: tuple[int, ...],
    points: Array,
    bounds: Array,
    scan: VoxelDomain | None,
) -> Array:
    """Interpolate a value for each pixel of `initial.image` to the points, linearly."""
    if scan:
        return scan.at_nodes(values)
    axes = spanned_axes(bounds)
    return _between_centres(values, shape, points[:, axes], bounds[:, axes], periodic_axes(case))


def _from_result(case: Case, points: Array, bounds: Array) -> Array:
    earlier, snapshot = earlier_run(case, bounds)
    phi, outside = sampled(earlier, snapshot, points)
    require_covered(earlier, points, outside)
    # Rescale the profile, since a sharp interface's width follows its mesh. A mixture has none.
    is_separated = np.ptp(snapshot["phi"]) > 0.9 * abs(Wells(*earlier.case.model.wells).gap)
    if is_separated and (is_sharp(case) or is_sharp(earlier.case)):
        return rescaled(phi, earlier.case, case)
    return phi


def rescaled(phi: Array, earlier: Case, case: Case) -> Array:
    """Return an earlier case's φ with the profile of this one's width."""
    ratio = earlier.model.width / case.model.width
    if ratio == 1 or "phi" in (case.model.volume_measure, earlier.model.volume_measure):
        return phi  # Under ∫φ the bulk lies off its wells, and so has no depth.
    return profile(ratio * depth_in_widths(phi), 1.0)


def earlier_run(case: Case, bounds: Array) -> tuple[Result, Any]:
    """Return the result that `initial.result` names, and its last snapshot."""
    assert case.initial.result is not None
    try:
        (earlier,) = as_results([case.initial.result], quietly=True)
        bounds_of(earlier, snapshot := earlier.snapshot("last"), bounds)
    except InputError as error:
        raise InputError(f"initial.result: {error}") from None
    if has_phases(earlier.case) != has_phases(case):
        kinds = "the one field φ", "several phases"
        raise InputError(
            f"initial.result: {earlier.folder} has {kinds[has_phases(earlier.case)]}, and this "
            f"case has {kinds[has_phases(case)]}. Give it that run's phases or initial.cells."
        )
    return earlier, snapshot


def require_covered(earlier: Result, points: Array, outside: Flags) -> None:
    if outside.any():
        place = point_text(points[outside.argmax()])
        raise InputError(
            f"initial.result: the domain of {earlier.folder} does not reach {place}. "
            "Start from a run whose domain covers this one, in the same units."
        )


def bounds_of(earlier: Result, snapshot: Any, bounds: Array) -> Array:
    """Return a snapshot's bounds, which must span the same axes as the given ones."""
    theirs = np.reshape(snapshot.bounds, (3, 2)).T
    if not np.array_equal(theirs[1] > theirs[0], bounds[1] > bounds[0]):
        raise InputError(
            f"{earlier.folder} has another count of dimensions than this domain. "
            "Start from a run with the same."
        )
    return theirs


def sampled(earlier: Result, snapshot: Any, points: Array) -> tuple[Array, Flags]:
    """Return a snapshot's φ at the points, and flags for those outside its domain."""
    from fe_nlac.geometry.interpolation import interpolation
    from fe_nlac.results.pieces import cells_of, lattice_of

    wells = Wells(*earlier.case.model.wells)
    if lattice := lattice_of(snapshot):
        count, theirs = len(lattice.cells), np.reshape(snapshot.bounds, (3, 2)).T
        values = np.asarray(snapshot["phi"]).reshape(lattice.cells, order="F")
        periodic = periodic_axes(earlier.case)
        phi = _between_centres(
            values.__getitem__, values.shape, points[:, :count], theirs[:, :count], periodic
        )
        beyond = abs(points - points.clip(*theirs))[:, :count]
        outside = (beyond > np.array(lattice.sides) / 2).any(1)
    else:
        matrix, outside = interpolation(cells_of(snapshot), points)
        phi = np.asarray(snapshot["phi"])
        if is_sharp(earlier.case):  # The depth is nearly linear on a cell, and φ is not.
            depths = depth_in_widths(unit := wells.to_unit(phi))
            return profile(matrix @ depths, 1.0) + matrix @ (unit - profile(depths, 1.0)), outside
        phi = matrix @ phi
    return wells.to_unit(phi), outside


def _between_centres(
    values: VoxelValues,
    shape: tuple[int, ...],
    points: Array,
    box: Array,
    periodic: tuple[int, ...],
) -> Array:
    """Interpolate values at the centres of a box's cells."""
    return interpolated(values, shape, ((points - box[0]) / (box[1] - box[0])).T, periodic)
