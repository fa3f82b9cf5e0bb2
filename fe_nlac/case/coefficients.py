"""A case's coefficients as the solver sees them: for a φ whose wells are 0 and 1."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fe_nlac.case.formulas import potential_formula
from fe_nlac.case.interface import sharpness
from fe_nlac.case.model import double_well_coefficients, is_given_by_tension
from fe_nlac.case.pairs import greatest_tension
from fe_nlac.case.phases import PhaseSections
from fe_nlac.errors import InputError
from fe_nlac.expressions.parser import Formula
from fe_nlac.physics import sharp
from fe_nlac.physics.wells import Values, Wells, are_as_stated, barrier, curvatures, wells_of


@dataclass(frozen=True)
class Physics:
    """The coefficients of a case's energy."""

    wells: Wells
    gamma1: float
    gamma2: float
    tension: float
    width: float
    """The true width and tension, wherever the potential has two wells."""
    nominal_width: float
    """The width of the initial drops' profile, and the thickness that a wall counts with."""
    wall_tension: float | None
    """The tension between the stated wells, if they have a barrier between them."""
    curvatures: tuple[float, float]
    """f″ in the outer and in the inner well."""
    true_wells: Wells | None
    """The potential's own wells as values of the user's φ, if it has two."""
    potential: Formula | None = None
    sharpness: float = 0.0
    """A cell's side over the width under the sharp phase-field method, and else 0."""

    @property
    def effective_gamma1(self) -> float:
        """The γ₁ that sets an interface's stiffness and speed. It is lower on sharp cells."""
        return 6 * self.tension * self.width if self.sharpness else self.gamma1

    def answers(self) -> dict[str, float]:
        """Return γ₁, γ₂, the tension and the width, for the user's φ."""
        gammas = {"gamma1": self.gamma1, "gamma2": self.gamma2}
        scaled = {name: value / self.wells.gap**2 for name, value in gammas.items()}
        return scaled | {"tension": self.tension, "width": self.width}


def physics_of(case: PhaseSections) -> Physics:
    wells, given = Wells(*case.model.wells), double_well_coefficients(case.model)
    tension, width = given["tension"], given["width"]
    strength = greatest_tension(case) / case.model.tension
    gamma1, gamma2 = (strength * given[name] * wells.gap**2 for name in ("gamma1", "gamma2"))
    tension *= strength
    if r := sharpness(case):
        gamma1 /= sharp.stencil(r).tension_factor
        gamma2 = gamma1 * sharp.split(r) / (r * width) ** 2
    plain = Physics(
        wells=wells,
        gamma1=gamma1,
        gamma2=gamma2,
        tension=tension,
        width=width,
        nominal_width=width,
        wall_tension=tension,
        curvatures=(2 * gamma2, 2 * gamma2),
        true_wells=wells,
        sharpness=r,
    )
    if (written := potential_formula(case)) is None:
        return plain
    with np.errstate(all="ignore"):
        return _with_own(plain, written, is_given_by_tension(case.model))


def _with_own(plain: Physics, written: Formula, is_a_shape: bool) -> Physics:
    """Add the user's potential. One that `is_a_shape` is scaled to the tension and the width."""
    wells, gamma1, factor = plain.wells, plain.gamma1, 1.0
    own = _of_unit(written, wells, factor)

    def f(phi: Values) -> Values:
        return own({"phi": phi}) + 0 * phi

    found = wells_of(f)
    true = found and barrier(f, found)
    stated = true if found and are_as_stated(found) else barrier(f, Wells())
    if not (found and true):
        if is_a_shape:
            raise InputError(
                "model.potential has no two wells with a finite barrier between them, so it makes "
                "no interface that could have a tension. Give it two, or give model.gamma1 and "
                "model.gamma2 in place of model.tension and model.width."
            )
        pull = stated and math.sqrt(gamma1) * stated.area
        return replace(plain, potential=own, wall_tension=pull, true_wells=None)
    if is_a_shape:
        product, ratio = plain.tension / true.area, plain.width / true.width(1.0)
        gamma1, factor = product * ratio, product / ratio
    outer, inner = (factor * curvatures(f, found)).tolist()
    # The split should match the stiffer well, and the user has no γ₂ by which to set it.
    split = max(outer / 2, inner / 2, plain.gamma2) if is_a_shape else plain.gamma2
    return replace(
        plain,
        gamma1=gamma1,
        gamma2=split,
        tension=plain.tension if is_a_shape else math.sqrt(gamma1) * true.area,
        width=plain.width if is_a_shape else true.width(gamma1),
        wall_tension=stated and math.sqrt(gamma1 * factor) * stated.area,
        curvatures=(outer, inner),
        true_wells=Wells(*map(wells.from_unit, found)),
        potential=_of_unit(written, wells, factor),
    )


def _of_unit(written: Formula, wells: Wells, factor: float) -> Formula:
    if wells == (0, 1) and factor == 1:
        return written

    def evaluate(values: dict[str, object]) -> object:
        # NumPy's ufuncs also accept the values of automatic differentiation.
        phi = np.add(wells.outside, np.multiply(wells.gap, values["phi"]))  # type: ignore[call-overload]
        return np.multiply(factor, written({"phi": phi}))

    return replace(written, evaluate=evaluate)  # type: ignore[arg-type]
