"""The interface of a validity check, and the checks that every kind of problem has."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from fe_nlac.case.model import is_given_by_tension
from fe_nlac.case.pairs import given_pairs
from fe_nlac.errors import RunError
from fe_nlac.problem.evolution import AnyEvolution


@dataclass(frozen=True)
class CheckParameters:
    """When the checks look, and when they warn."""

    interval: int = 16
    """The steps between checks. Each takes a few passes over the mesh, so under 5% of the work."""
    pressure_share: float = 0.5
    """The share of the spinodal pressure from which shapes are inaccurate: f″ has halved."""


CHECKS = CheckParameters()


class StepInfo(NamedTuple):
    """The state of a run after a time step."""

    time: float
    is_due: bool
    """Whether the checks that take a pass over the mesh should look now."""
    has_profile: bool
    """Whether the interfaces have had time to relax, so that a multiplier is a pressure."""
    is_end: bool

    @property
    def when(self) -> str:
        """The time, as a clause of a message."""
        return f", at t = {self.time:g},"


AT_REST = ", at rest,"


class Check:
    """A check of the accepted state, which gives each of its warnings once. Collective.

    It raises an error if the state has no meaning at all.
    """

    def at_start(self) -> Iterable[str]:
        return ()

    def after_step(self, moment: StepInfo) -> Iterable[str]:
        return ()

    def at_equilibrium(self) -> Iterable[str]:
        return ()


class MeshResolution(Check):
    """Warns where a diffuse interface has under one node per width."""

    def __init__(self, evolution: AnyEvolution) -> None:
        self._evolution, self._width = evolution, evolution.space.physics.width
        self._coarsest = self._width * evolution.case.space.degree / 0.99
        self._may_warn = evolution.space.extent.spacing > self._coarsest
        self._may_warn &= not evolution.space.physics.sharpness

    def at_start(self) -> Iterable[str]:
        return self._look("")

    def after_step(self, moment: StepInfo) -> Iterable[str]:
        return self._look(moment.when) if moment.is_due else ()

    def at_equilibrium(self) -> Iterable[str]:
        return self._look(AT_REST)

    def _look(self, when: str) -> Iterator[str]:
        if self._may_warn and (spacing := self._evolution.spacing()) > self._coarsest:
            self._may_warn, width = False, self._width
            is_by_width = is_given_by_tension(self._evolution.case.model)
            wider = "model.width" if is_by_width else "model.gamma1 / model.gamma2"
            yield (
                f"The interface has{when} only {width / spacing:.2g} cells per width (width "
                f"{width:.3g}, cell size {spacing:.3g}), and may stick to the mesh. Refine the "
                f"mesh (domain.cells or domain.refine), or widen the interface (raise {wider})."
                + " Or leave out model.width, for a sharp interface."
                * self._could_be_sharp()
            )

    def _could_be_sharp(self) -> bool:
        """Tell whether the case could use the sharp interface: a plain box, with one tension."""
        case = self._evolution.case
        is_plain = (
            not (given_pairs(case, "tension") or case.model.potential)
            and case.space.backend == "fem"
        )
        return (
            is_plain and is_given_by_tension(case.model) and bool(case.domain and case.domain.size)
        )


class PressureLimit(Check, ABC):
    """Watches the spinodal pressure, beyond which one phase turns into another everywhere."""

    def __init__(self, may_warn: bool) -> None:
        self._may_warn = may_warn

    @abstractmethod
    def _measure(self, when: str) -> tuple[float, str]:
        """Return the greatest pressure as a share of its limit, and the message about it."""

    def _look(
        self, when: str, failure: type[Exception] | None, always: bool = False
    ) -> Iterator[str]:
        """Warn near the limit, and beyond it raise the `failure`, if there is one."""
        if not (self._may_warn or (always and failure is RunError)):
            return
        share, message = self._measure(when)
        if share >= 1 and failure:
            raise failure(message)
        if share >= CHECKS.pressure_share and self._may_warn:
            self._may_warn = False
            yield message
