"""Warm starts, which begin from an earlier equilibrium. They pass as the depth in widths.

The depth is the signed distance from the interface, which unlike φ is smooth across it.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.errors import InputError
from fe_nlac.initial.given_field import bounds_of, rescaled, sampled
from fe_nlac.physics.wells import Wells
from fe_nlac.results.checkpoint import Checkpoint, read_manifest
from fe_nlac.results.reader import Result, load
from fe_nlac.runtime.compiled import Array


def warm_field(folder: Path, space: Discretisation) -> Array:
    """Return the φ that a result ended on. On another domain it follows the walls. Collective."""
    phi = None
    with space.ranks.collective_errors():
        earlier, manifest = load(folder), read_manifest(folder)
    with suppress(InputError):  # The checkpoint is of another mesh.
        if manifest:
            phi = Checkpoint(folder, manifest, space.ranks).state_on(space).scheme.fields[0]
    if phi is None:
        nodes = space.nodes()
        with space.ranks.collective_errors():
            snapshot = earlier.snapshot("last")
            inside = Wells(*earlier.case.model.wells).to_unit(np.asarray(snapshot["phi"])) > 0.5
            points = map_to_previous_domain(earlier, snapshot, inside, nodes, space.extent.bounds)
            phi = sampled(earlier, snapshot, points)[0]
    return rescaled(phi, earlier.case, space.case)


def map_to_previous_domain(
    earlier: Result, snapshot: Any, labels: np.ndarray, points: Array, bounds: Array
) -> Array:
    """Map points of a domain with those `bounds` into that of an earlier snapshot.

    A mesh is stretched. In a box, an interface moves with the walls that it touches, which the
    `labels` of the snapshot's phases tell. The voxels of an image stay where they are.
    """
    theirs, domain, points = (
        bounds_of(earlier, snapshot, bounds),
        earlier.case.domain,
        points.copy(),
    )
    for axis in () if domain and domain.image else np.flatnonzero(bounds[1] > bounds[0]):
        old, new, x = theirs[:, axis], bounds[:, axis], points[:, axis]
        faces = (abs(snapshot.points[:, axis] - end) < 1e-9 * np.ptp(old) for end in old)
        touches = [np.unique(labels[face]).size > 1 for face in faces]
        if all(touches) or not (domain and domain.size) or axis in domain.periodic_axes:
            x = np.interp(x, new, old)
        elif any(touches):
            x = x + (old - new)[touches.index(True)]
        points[:, axis] = x.clip(*old)
    return points
