"""The mobility M, as a constant or as a function of the position and of φ."""

import numpy as np

from fe_nlac.errors import InputError
from fe_nlac.expressions.parser import Formula
from fe_nlac.physics.wells import Wells
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.parallel import Ranks

# The least M̄, over the greatest mobility. A step divides by M̄, which may vanish or undershoot.
_FLOOR = 1e-6


class Mobility:
    """The mobility at this rank's `points`, which are needed only if it depends on the position.

    The formula is for the user's φ, and the values are for one whose wells are 0 and 1.
    """

    def __init__(self, formula: Formula, wells: Wells, points: Array | None, ranks: Ranks) -> None:
        self._formula, self._wells, self._scale = formula, wells, wells.gap**-2
        self._places = {} if points is None else dict(zip("xyz", points.T, strict=True))
        self.varies = bool(formula.variables)
        self._follows_phi = "phi" in formula.variables
        count = 1 if not self._follows_phi else 1001 if points is None else 33
        least, most, place = 0.0, 0.0, ""
        with ranks.collective_errors():
            for phi in np.linspace(*wells, count):
                values = formula.finite_at(points, phi=phi)
                most = max(most, values.max(initial=0.0))
                if values.min(initial=0.0) < least:
                    least, place = values.min(), formula.place(points, values.argmin(), phi=phi)
        least, place = min(ranks.allgather((least, place)))
        most = float(ranks.max(most))
        if least < -1e-12 * most or most == 0:
            fault = f"negative: it gives {least:g}{place}" if least else "0 everywhere"
            raise InputError(
                f"{formula.key} is {fault}. Make it 0 or more for every φ in "
                f"[{min(wells):g}, {max(wells):g}], and positive somewhere."
            )
        self.greatest = self._scale * most
        self._fixed: Array | float = self.greatest
        if self.varies and not self._follows_phi:
            self._fixed = np.maximum(self._scale * values, _FLOOR * self.greatest)

    def of(self, phi: Array) -> Array | None:
        """Return M of a state, or None if it does not depend on one."""
        if not self._follows_phi:
            return None
        values = self._formula({**self._places, "phi": self._wells.from_unit(phi.clip(0, 1))})
        return values if self._scale == 1 else self._scale * values

    def extrapolated(self, now: Array | None, earlier: Array | None, reach: float) -> Array | float:
        """Return M̄, from M of two states. It is the same object each time if it cannot change."""
        if now is None or earlier is None:
            return self._fixed
        return np.maximum((1 + reach) * now - reach * earlier, _FLOOR * self.greatest)
