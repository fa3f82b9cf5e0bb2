"""The section `[model]`. It is given one pair of coefficients, and answers with both."""

from contextlib import suppress
from typing import Any, ClassVar, Literal

from pydantic import Field

from fe_nlac.case.base import Deriving, Mistakes, Positive, Real, rule
from fe_nlac.case.value_types import ExpressionSource, File, PositiveSource, Vector, Volumes
from fe_nlac.errors import InputError
from fe_nlac.physics import interface
from fe_nlac.physics.wells import Wells

PAIRS = ("gamma1", "gamma2"), ("tension", "width")
MOBILITIES = "mobility", "interface_mobility"


def _derived(description: str) -> Any:
    """A key that follows from others if it is left out, and is then never written."""
    return Field(default=None, description=description)


class Model(Deriving):
    """The free energy ∫ γ₁/2 (∇φ)² + f(φ), its gradient flow, and how the volume is held."""

    path = ("model",)
    _derived_keys: ClassVar[tuple[str, ...]] = *PAIRS[0], *PAIRS[1], "volume_measure"

    tension: Positive = _derived("σ, the surface tension")
    width: Positive = _derived("w, the width of the interface, whose profile is tanh(s/2w)")
    gamma1: Positive = _derived("γ₁, the coefficient of the gradient energy, in place of σ and w")
    gamma2: Positive = _derived("γ₂, the coefficient of the double well; give it with γ₁")
    volume: Volumes | None = Field(
        default=None,
        description="the volume to hold, a number or an expression in t; with cells, each one's, "
        "or a list with an entry for each",
    )
    volume_measure: Literal["phi", "phase"] = _derived(
        "what counts as the volume: ∫φ, as in the paper, or that of the drops"
    )
    gravity: Vector | None = Field(
        default=None,
        min_length=1,
        max_length=3,
        description="the acceleration of gravity, such as [0.0, -9.81]; its entries may be "
        "expressions in the definitions",
    )
    density: Real | None = Field(default=None, description="the density inside less that outside")
    pressure: ExpressionSource = Field(
        default=0.0, description="an imposed pressure, inside less outside, in terms of x, y, z, t"
    )
    mobility: PositiveSource = Field(
        default=1.0, description="M, a number or an expression in x, y, z and phi"
    )
    constraint: Literal["none", "penalty", "lagrange", "drops", "trapped"] = Field(
        default="lagrange",
        description="how the volume is held; drops gives each drop its own, and trapped each "
        "region of either fluid that is cut off from its reservoir",
    )
    eta: Positive | None = Field(default=None, description="η, the strength of the penalty")
    wells: tuple[Real, ...] = Field(
        default=(0.0, 1.0),
        min_length=2,
        max_length=2,
        description="the two values of φ that are the phases, outside first",
    )
    potential: ExpressionSource | None = Field(
        default=None, description="f in terms of phi, in place of γ₂ φ²(1 − φ)²"
    )
    source: ExpressionSource | None = Field(
        default=None, description="what is added to ∂φ/∂t, in terms of x, y, z and t"
    )
    interface_mobility: PositiveSource | None = Field(
        default=None,
        description="an interface's speed over the pressure that drives it, in place of M; a "
        "number or an expression in x, y and z",
    )
    pairs: File | None = Field(
        default=None,
        description="a CSV file with the columns a and b, and tension or mobility or both",
    )

    @rule
    def _one_mobility(self) -> None:
        if self.interface_mobility is not None and "mobility" in self.model_fields_set:
            raise InputError(
                "model.interface_mobility does not go with model.mobility, which it sets. Remove "
                "one."
            )

    @rule
    def _one_pair(self) -> None:
        given = [[name for name in pair if name in self.model_fields_set] for pair in PAIRS]
        if all(given):
            raise InputError(
                f"model.{given[1][0]} does not go with model.{given[0][0]}, since each pair of "
                "coefficients sets the other. Give tension and width, or gamma1 and gamma2."
            )
        needed = PAIRS[0] if given[0] else ["tension"]
        absent = [name for name in needed if name not in self.model_fields_set]
        other = "" if any(given) else " Or give model.gamma1 and model.gamma2."
        if absent:
            raise Mistakes(
                f"model.{name} is missing. Add it. It is {Model.model_fields[name].description}."
                + other
                for name in absent
            )

    @rule
    def _two_wells(self) -> None:
        if not 1e-6 * max(map(abs, self.wells)) < abs(Wells(*self.wells).gap) < 1e50:
            raise InputError("model.wells must be two values that differ, such as [-1, 1].")

    @rule
    def _drops_hold_the_phase(self) -> None:
        measure = self.volume_measure or ("phase" if is_given_by_tension(self) else "phi")
        if self.constraint in ("drops", "trapped") and measure != "phase":
            raise InputError(
                f'model.constraint = "{self.constraint}" needs model.volume_measure = "phase". '
                "Under ∫φ the bulk around a drop would count as its volume. Set that."
            )

    def _derive(self) -> None:
        is_by_tension = is_given_by_tension(self)
        derived: dict[str, object] = {"volume_measure": "phase" if is_by_tension else "phi"}
        if self.width if is_by_tension else self.gamma1 and self.gamma2:
            with suppress(ArithmeticError):  # The wells are refused by their rule.
                derived |= double_well_coefficients(self)
        vars(self).update({k: v for k, v in derived.items() if vars(self)[k] is None})

    def _left_out(self) -> set[str]:
        return super()._left_out() | ({"mobility"} if self.interface_mobility else set())


def holds_the_total(model: Model) -> bool:
    """Tell whether the constraint holds the whole volume, which a pressure then cannot change."""
    return model.constraint not in ("none", "trapped")


def is_given_by_tension(model: Model) -> bool:
    """Tell whether a model was given by its tension, and not by γ₁ and γ₂."""
    return "tension" in model.model_fields_set


def double_well_coefficients(model: Model) -> dict[str, float]:
    """All four coefficients, as the double well relates them."""
    square = Wells(*model.wells).gap ** 2
    if is_given_by_tension(model):
        gamma1, gamma2 = interface.coefficients(model.tension / square, model.width)
        return {"gamma1": gamma1, "gamma2": gamma2, "tension": model.tension, "width": model.width}
    gammas = {"gamma1": model.gamma1, "gamma2": model.gamma2}
    tension, width = square * interface.tension(**gammas), interface.width(**gammas)
    return gammas | {"tension": tension, "width": width}
