"""What the diagnostics tell of a run: that it has settled, or that its step is too long."""

import numpy as np

from fe_nlac.scheme.state import Diagnostics
from fe_nlac.scheme.stepper import Stepper
from fe_nlac.stepping.spinodal import Spinodal

_WIDEST_GAP = 0.01
# In relaxation times. Before then, an unstable start may not yet have begun to move.
_SETTLING = 10


class Watch:
    def __init__(self, stepper: Stepper, initial_energy: float) -> None:
        self._stepper, case = stepper, stepper.case
        self.initial_energy = initial_energy
        self._may_warn = case.time.tolerance is None
        side = np.ptp(stepper.space.extent.bounds, axis=0).max()
        self._slow_time = side**2 / (stepper.flow.mobility.greatest * stepper.space.physics.gamma1)

    def has_settled(self, before: Diagnostics, now: Diagnostics) -> bool:
        """Whether the dissipation falls, and would come to a mere `time.steady` of the energy.

        That is over the time in which curvature would move an interface across the domain.
        """
        threshold, rate = self._stepper.case.time.steady, now.dissipation / now.dt
        return bool(
            threshold is not None
            and before.time >= _SETTLING * self._stepper.flow.relaxation_time
            and rate <= before.dissipation / before.dt
            and rate * self._slow_time <= threshold * self._scale()
            and not Spinodal(self._stepper).growth_rate()
        )

    def doubts(self, now: Diagnostics) -> list[str]:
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
