"""Warm starts, which begin from an earlier equilibrium.

The field is transferred as its depth: the signed distance from the interface, in widths. Unlike φ,
the depth is smooth across the interface.
"""

import functools
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.discrete.linear_system import Values
from fe_nlac.errors import InputError
from fe_nlac.geometry.extent import spanned_axes
from fe_nlac.initial.given_field import bounds_of, rescaled, sampled
from fe_nlac.initial.moved_solids import moved_with_solids
from fe_nlac.inputs.solids import cut_grid
from fe_nlac.physics.wells import Wells
from fe_nlac.results.checkpoint import Checkpoint, read_manifest
from fe_nlac.results.reader import Result, load
from fe_nlac.runtime.compiled import Array


def warm_field(folder: Path, space: Discretisation) -> tuple[Array, Values]:
    """Return a result's last φ, and on the same mesh also its constraint's state. Collective.

    On another domain, φ follows the walls.
    """
    phi, nodes, parts = None, space.nodes(), dict[str, Any]()
    with space.ranks.collective_errors():
        earlier, manifest = load(folder), read_manifest(folder)

    @functools.cache
    def mapped() -> tuple[Any, Array]:
        with space.ranks.collective_errors():
            snapshot = earlier.snapshot("last")
            inside = Wells(*earlier.case.model.wells).to_unit(np.asarray(snapshot["phi"])) > 0.5
            return snapshot, map_to_previous_domain(earlier, snapshot, inside, nodes, space)

    def have_solids_moved() -> bool:
        """Tell whether a solid has moved. The checkpoint may fit all the same."""
        return space.ranks.any(bool((abs(mapped()[1] - nodes) > 1e-6 * space.extent.spacing).any()))

    if manifest and not (space.case.solids and not space.image and have_solids_moved()):
        with suppress(InputError):  # The checkpoint is of another mesh.
            saved = Checkpoint(folder, manifest, space.ranks).state_on(space).scheme
            phi, parts = saved.fields[0], {**saved.parts}
    if phi is None:
        snapshot, points = mapped()
        with space.ranks.collective_errors():
            phi = sampled(earlier, snapshot, points)[0]
    return rescaled(phi, earlier.case, space.case), parts


def map_to_previous_domain(
    earlier: Result, snapshot: Any, labels: np.ndarray, points: Array, space: Discretisation
) -> Array:
    """Map points of a discretisation into the domain of an earlier snapshot.

    A mesh is stretched. In a box, an interface moves with the walls that it touches, which the
    `labels` of the snapshot's phases tell, and with the solids. An image's voxels stay in place.
    """
    bounds, domain = space.extent.bounds, earlier.case.domain
    theirs = bounds_of(earlier, snapshot, bounds)
    if space.image:
        return points.clip(*theirs)
    if earlier.case.solids:  # They may cover a side.
        theirs = (before := cut_grid(earlier.case)).bounds
    is_near = abs(snapshot.points - theirs[:, None]) < 1e-9 * np.ptp(theirs, axis=0)
    touches = np.array([[np.unique(labels[on]).size > 1 for on in side.T] for side in is_near])

    def with_the_box(points: Array) -> Array:
        points = points.copy()
        for axis in spanned_axes(bounds):
            old, new, x = theirs[:, axis], bounds[:, axis], points[:, axis]
            if (
                touches[:, axis].all()
                or not (domain and domain.size)
                or axis in domain.periodic_axes
            ):
                x = np.interp(x, new, old)
            elif touches[:, axis].any():
                x = x + (old - new)[touches[:, axis].argmax()]
            points[:, axis] = x.clip(*old)
        return points

    if not (earlier.case.solids and space.case.solids):
        return with_the_box(points)
    return moved_with_solids(space.case, before, with_the_box, touches, points)
