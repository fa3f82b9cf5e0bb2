"""Checks that a case fits its domain: a box on validation, and a mesh once it is read."""

from collections.abc import Mapping, Sequence

from fe_nlac.case.domain import Domain
from fe_nlac.case.sections import Drop, Initial, Phase
from fe_nlac.errors import InputError


def drops_by_key(initial: Initial, phases: Mapping[str, Phase] | None) -> dict[str, Drop]:
    lists = {"initial": initial.drops} | {f"phases.{n}": p.drops for n, p in (phases or {}).items()}
    return {f"{at}.drops[{k}]": drop for at in lists for k, drop in enumerate(lists[at] or ())}


def require_drop_dimension(
    initial: Initial, phases: Mapping[str, Phase] | None, dimension: int
) -> None:
    """Refuse drops' centres and cells' seeds whose dimension is not the domain's."""
    points = {f"{key}.center": drop.center for key, drop in drops_by_key(initial, phases).items()}
    if isinstance(initial.cells, tuple):
        points |= {f"initial.cells[{k}]": point for k, point in enumerate(initial.cells)}
    for key, point in points.items():
        if len(point) != dimension:
            raise InputError(
                f"{key} has {len(point)} coordinates, and the domain has {dimension}. Give one "
                "for each axis."
            )


def require_gravity_fits(gravity: Sequence[float], domain: Domain | None, dimension: int) -> None:
    if not gravity:
        return
    if len(gravity) < dimension or any(gravity[dimension:]):
        raise InputError(
            f"model.gravity has {len(gravity)} entries, and the domain has {dimension} "
            "dimension(s). Give one for each axis."
        )
    if domain and domain.axisymmetric and gravity[0]:
        raise InputError(
            f"model.gravity = {list(gravity)} pulls across the axis, which would break the "
            "symmetry of domain.axisymmetric. Make it act along y, as [0.0, -9.81] does, or run "
            "in 3D."
        )
    for axis in domain.periodic_axes if domain else ():
        if axis < len(gravity) and gravity[axis]:
            raise InputError(
                f"model.gravity acts along {'xyz'[axis]}, which is periodic, so its potential "
                "would jump at the seam. Take that axis out of domain.periodic, or turn gravity."
            )


def require_half_plane(low: Sequence[float], high: Sequence[float], is_plane: bool) -> None:
    """Refuse an axisymmetric domain, with those corners, that is not within x ≥ 0."""
    if not is_plane:
        raise InputError(
            "domain.axisymmetric needs a domain of two dimensions, in the plane of x and y. It is "
            "turned about the y axis. Give such a one, or remove the key."
        )
    if low[0] < -1e-9 * (high[0] - low[0]):
        raise InputError(
            f"domain.axisymmetric takes x as the radius, and this domain crosses the axis: it "
            f"reaches x = {low[0]:g}. Give only its half with x ≥ 0."
        )
