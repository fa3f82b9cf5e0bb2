"""The test of `time.steady`, and the warnings that the energies of a run give rise to."""

from dataclasses import dataclass

from fe_nlac.discrete.records import Diagnostics
from fe_nlac.timestepping.control.growth_rate import growth_rate
from fe_nlac.timestepping.control.state import Saddle
from fe_nlac.timestepping.stepper import TimeStepper


@dataclass(frozen=True)
class MonitorParameters:
    """Thresholds on the energy, as shares of the capillary energy."""

    earliest: float = 10.0
    """The earliest steady state, in relaxation times. The fastest instability has grown by e¹⁰."""
    same_saddle: float = 1e-3
    """The change of energy within which a state is still on the saddle that was found."""
    max_energy_gap: float = 0.01
    """The gap between modified and true energy from which fixed steps are called too long."""


MONITOR = MonitorParameters()


class SteadyStateMonitor:
    """Watches a run's diagnostics for a steady state. Collective."""

    def __init__(self, stepper: TimeStepper, initial_energy: float, saddle: Saddle | None) -> None:
        self._stepper, self._may_warn = stepper, stepper.time.tolerance is None
        self.initial_energy, self.saddle = initial_energy, saddle

    def is_steady(self, before: Diagnostics, now: Diagnostics) -> bool:
        """Tell whether the state is stable, and would lose only `time.steady` of its energy.

        The loss is the present, falling rate of dissipation times `Kinetics.crossing_time`.
        """
        if not self._is_slow(before, now) or self._is_on_the_saddle(now):
            return False
        self.saddle = Saddle(now.time, now.energy) if growth_rate(self._stepper) else None
        return self.saddle is None

    def warnings(self, now: Diagnostics) -> list[str]:
        """Return the warnings of a run that ends on a saddle, or whose fixed step is too long."""
        if now.time == self._stepper.time.end and self._is_on_the_saddle(now):
            return [
                "The run has reached time.end on a state that hardly moves, but that a small "
                "disturbance would leave, so time.steady did not stop it. To see where it goes, "
                "raise time.end, or break the start's symmetry with initial.noise."
            ]
        gap, space = abs(now.modified_energy - now.energy), self._stepper.space
        noise = 1e-12 * space.physics.gamma2 * space.extent.measure  # A start in a well has F = 0.
        if not (self._may_warn and gap > MONITOR.max_energy_gap * self._scale() + noise):
            return []
        self._may_warn = False
        return [
            f"At t = {now.time:g} the modified energy, {now.modified_energy:.4g}, has parted from "
            f"the true one, {now.energy:.4g}, by more than 1%. The run goes on, but is not "
            "accurate. Shorten time.step, or set time.tolerance."
        ]

    def _is_slow(self, before: Diagnostics, now: Diagnostics) -> bool:
        time, kinetics, rate = self._stepper.time, self._stepper.kinetics, now.dissipation / now.dt
        return bool(
            time.steady is not None
            and before.time >= MONITOR.earliest * kinetics.relaxation_time
            and (rate <= before.dissipation / before.dt or now.time == time.end)
            and rate * kinetics.crossing_time <= time.steady * self._scale()
        )

    def _is_on_the_saddle(self, now: Diagnostics) -> bool:
        saddle = self.saddle
        return bool(
            saddle
            and now.time < 2 * saddle.time
            and abs(now.energy - saddle.energy) < MONITOR.same_saddle * self._scale()
        )

    def _scale(self) -> float:
        """Return the capillary energy, or since that may reach zero, a fifth of the start's."""
        return max(abs(self._stepper.capillary_energy()), abs(self.initial_energy) / 5)
