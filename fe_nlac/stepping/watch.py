"""What the diagnostics tell of a run: that it has settled, or that its step is too long."""

from fe_nlac.scheme.evolution import Stepping
from fe_nlac.scheme.state import Diagnostics
from fe_nlac.stepping.stability import growth_rate, slow_time
from fe_nlac.stepping.state import Saddle

_WIDEST_GAP = 0.01
# In relaxation times. Before then, an unstable start may not yet have begun to move.
_SETTLING = 10


class Watch:
    def __init__(self, stepper: Stepping, initial_energy: float, saddle: Saddle | None) -> None:
        self._stepper = stepper
        self.initial_energy, self.saddle = initial_energy, saddle
        self._may_warn, self._slow_time = stepper.time.tolerance is None, slow_time(stepper)

    def has_settled(self, before: Diagnostics, now: Diagnostics) -> bool:
        """Whether φ is stable, and its dissipation falls and is a mere `time.steady` of the energy.

        That is over the time in which curvature would move an interface across the domain.
        """
        if not self._is_quiet(before, now) or self._is_on_the_saddle(now):
            return False
        self.saddle = Saddle(now.time, now.energy) if growth_rate(self._stepper) else None
        return self.saddle is None

    def _is_quiet(self, before: Diagnostics, now: Diagnostics) -> bool:
        threshold, rate = self._stepper.time.steady, now.dissipation / now.dt
        return bool(
            threshold is not None
            and before.time >= _SETTLING * self._stepper.flow.relaxation_time
            and (rate <= before.dissipation / before.dt or now.time == self._stepper.time.end)
            and rate * self._slow_time <= threshold * self._scale()
        )

    def _is_on_the_saddle(self, now: Diagnostics) -> bool:
        """So that it need not be tested again yet."""
        saddle = self.saddle
        return bool(
            saddle
            and now.time < 2 * saddle.time
            and abs(now.energy - saddle.energy) < 1e-3 * self._scale()
        )

    def doubts(self, now: Diagnostics) -> list[str]:
        if now.time == self._stepper.time.end and self._is_on_the_saddle(now):
            return [
                "The run has reached time.end on a state that hardly moves, but that a small "
                "disturbance would leave, so time.steady did not stop it. To see where it goes, "
                "raise time.end, or break the start's symmetry with initial.noise."
            ]
        gap = abs(now.modified_energy - now.energy)
        # A start in a well has no energy but round-off to measure by.
        noise = 1e-12 * self._stepper.space.physics.gamma2 * self._stepper.space.extent.measure
        if not (self._may_warn and gap > _WIDEST_GAP * self._scale() + noise):
            return []
        self._may_warn = False
        return [
            f"At t = {now.time:g} the modified energy, {now.modified_energy:.4g}, has parted from "
            f"the true one, {now.energy:.4g}, by more than 1%. The run goes on, but is not "
            "accurate. Shorten time.step, or set time.tolerance."
        ]

    def _scale(self) -> float:
        # F may reach zero.
        return max(abs(self._stepper.capillary_energy()), abs(self.initial_energy) / 5)
