"""The driver of a minimisation, which `settle` runs."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Self

from fe_nlac.case.interface import lower_width
from fe_nlac.case.model import holds_the_total
from fe_nlac.case.schema import is_axisymmetric
from fe_nlac.discrete.records import Diagnostics, SavedState
from fe_nlac.equilibrium.minimiser import Minimiser
from fe_nlac.errors import RunError
from fe_nlac.problem.composition import AnyProblem
from fe_nlac.results.run_state import RunState
from fe_nlac.running.builders import Start
from fe_nlac.running.depinning import retest
from fe_nlac.running.driver import Driver
from fe_nlac.runtime.failures import guarded
from fe_nlac.validity.forecast import Forecast

# The |φ|, in gaps between the wells, at which the energy is taken to have no lower bound.
_RUNAWAY = 100.0
# Below this residual, round-off may prevent further progress.
_ROUND_OFF = 1e-10


class EquilibriumDriver(Driver):
    """Steps to a tested equilibrium.

    A step that fails ends the loop, so that observers still see the last state. `run` then raises.
    """

    def __init__(self, minimiser: Minimiser, expected: Forecast) -> None:
        super().__init__(minimiser, expected)
        solver = self.case.solver
        assert solver.residual and solver.max_steps
        self.minimiser, self._tolerance = minimiser, solver.residual
        self._last_step = self.diagnostics.step + solver.max_steps
        self._first = self._least = max(minimiser.residual, 2 * self._tolerance)
        self._had_an_interface = minimiser.has_an_interface
        self._first_record = minimiser.run_record()
        self._failure: str | None = None
        self._may_be_pinned = False

    @staticmethod
    def _evolution_from(start: Start, warm: Path | None) -> Minimiser:
        minimiser = Minimiser(start.problem, start.u, volume=start.volume)
        minimiser.control = replace(minimiser.control, origin=warm.name if warm else None)
        return minimiser

    @classmethod
    def _resumed(cls, problem: AnyProblem, state: SavedState, saved: RunState) -> Self:
        return cls(Minimiser(problem, state, control=saved.minimiser), Forecast())

    @property
    def at_snapshot(self) -> bool:
        return self.diagnostics.step == 0 or self.finished

    @property
    def finished(self) -> bool:
        is_tested = self.minimiser.control.stable is not None
        return bool(self._failure) or (is_tested and self.minimiser.has_converged(self._tolerance))

    @property
    def ending(self) -> str:
        control, saddles = self.minimiser.control, self.minimiser.saddles
        words = f"settled on {'a stable' if control.stable else 'an unstable'} state"
        if count := len(saddles):
            words += (
                f", after it met {'a saddle' if count == 1 else f'{count} saddles'} (an "
                f"equilibrium that is not stable) at step {saddles[0].step}"
                f"{' and later' * (count > 1)}, and went on downhill"
            )
        if is_axisymmetric(self.case):
            words += ". Only axisymmetric disturbances were tested"
        return words

    @property
    def rejected(self) -> int:
        return self.minimiser.control.rejected

    @property
    def position(self) -> str:
        return f"a residual of {self.minimiser.residual:.1e}"

    def progress(self) -> tuple[float, str, bool]:
        row, residual = self.diagnostics, self.minimiser.residual
        self._first = max(self._first, residual)
        self._least = max(min(self._least, residual), self._tolerance)
        if not self.minimiser.has_converged(math.inf):  # It has yet to reach its volume.
            self._least = self._first
        share = math.log(self._first / self._least) / math.log(self._first / self._tolerance)
        text = f"step {row.step:<5} energy {row.energy:<14.9g} residual {residual:.1e}"
        return 1.0 if self.finished and not self._failure else min(share, 0.99), text, False

    def state(self) -> RunState:
        return RunState(self.minimiser.saved(), minimiser=self.minimiser.control)

    def step(self) -> Diagnostics:
        found: list[str] = []
        try:
            with guarded(self.ranks, self.on_abort):
                self._advance()
                if self.finished:
                    found = self._warnings(lambda check: check.at_equilibrium())
                    found += self._warnings_of_the_result()
        except RunError as error:
            self._failure = f"No equilibrium was found by step {self.diagnostics.step}: {error}"
            self.minimiser.control = replace(self.minimiser.control, stable=None, eigenvalue=None)
        self.ranks.warn(found)
        self._notify(self._observers)
        return self.diagnostics

    def run(self) -> Diagnostics:
        super().run()
        if self._failure:
            raise RunError(self._failure)
        return self.diagnostics

    def _advance(self) -> None:
        minimiser = self.minimiser
        is_fresh = self.diagnostics.step == 0 and minimiser.control.origin is None
        guess = self.builder.coarse_grid_guess(minimiser) if is_fresh else None
        if guess is None or not minimiser.jump_to(guess):
            minimiser.step(self._tolerance)
        if self.finished and minimiser.may_be_pinned:
            self._may_be_pinned = not retest(minimiser, self._tolerance)
        if max(map(abs, minimiser.span())) > _RUNAWAY:
            raise RunError(
                "φ runs away from its wells, and the energy falls without end. Give "
                "model.potential a lower bound, or lower the pressure."
            )
        if self.diagnostics.step >= self._last_step and not self.finished:
            raise RunError(
                f"the residual is {minimiser.residual:.2g}, and solver.residual is "
                f"{self._tolerance:g}. "
                + (
                    "That is as low as round-off allows: raise solver.residual."
                    if minimiser.residual < _ROUND_OFF
                    else "Raise solver.max_steps, or start nearer."
                )
            )

    def _warnings_of_the_result(self) -> list[str]:
        found = []
        if self._had_an_interface and not self.minimiser.has_an_interface:
            found.append(
                "The equilibrium has no interface: the drops have dissolved, or fill the domain. "
                + self._cure_for_no_interface()
            )
        before, now = self._first_record, self.minimiser.run_record()
        if "drops" in now and now["drops"] + now["joined"] < before["drops"] + before["joined"]:
            found.append(
                f"The {before['drops']} drops have merged into {now['drops']}. If some were meant "
                f"to stay apart, {lower_width(self.case)}: given time, any two within about 10 "
                "widths draw each other together."
            )
        if self._may_be_pinned:
            cure = (
                'Set space.interface = "sharp", and model.width to a whole cell'
                if self.space.physics.sharpness
                else "Refine the mesh to 1.5 or more cells per width (domain.cells or "
                "domain.refine), or raise model.width"
            )
            found.append(
                "The interface is pinned to the cells so strongly that this could hide an "
                f"instability, so the test of it cannot be trusted. {cure}."
            )
        if not self.minimiser.control.stable:
            found.append(
                "The equilibrium is not stable, but no way downhill from it lowers the energy by "
                "more than round-off. Break the start's symmetry with initial.noise."
            )
        return found

    def _cure_for_no_interface(self) -> str:
        if holds_the_total(self.case.model):
            return f'{lower_width(self.case).capitalize()}, and use model.volume_measure = "phase".'
        if self.space.dirichlet is None:
            return 'To keep their volume, set model.constraint = "lagrange".'
        wells = self.space.physics.wells
        gone = wells.outside if min(self.minimiser.span()) > 0.5 else wells.inside
        return (
            "The phase that has gone cannot come back, at any pressure. Give it an outlet: a wall "
            f"with the value {gone:g}, as in boundary.xmax.value = {gone:g}."
        )
