"""How a step extrapolates the nonlinear terms. The energy law holds for any choice."""

from typing import NamedTuple


class SlopeExtrapolation(NamedTuple):
    """A rule for the half step's slope. The default is the paper's line through the last two."""

    linear: float = 1.0
    """The weight of the linear term. With 0, the last slope is taken as it is."""
    quadratic: float = 0.0
    """The weight of the quadratic term.

    With 1, the slope is the mean of two, as in implicit Crank–Nicolson: the last slope, and the
    parabola through the last three at the step's end.
    """
    damping: float = 0.0
    """The damping θ ≤ ½. A step of Δt / (1 − θ) is solved, and 1 − θ of its change is taken."""

    def solved_step(self, dt: float) -> float:
        """Return the length of the step that is solved."""
        return dt / (1 - self.damping)

    def extrapolation_ratio(self, dt: float, past: tuple[float, ...]) -> float:
        """Return how far the line is continued, in lengths of the last step."""
        return self.linear * self.solved_step(dt) / (2 * past[0]) if past else 0.0

    def weights(self, dt: float, past: tuple[float, ...]) -> tuple[float, float, float]:
        """Return the weights of the last three slopes, latest first, from the past steps."""
        reach = self.extrapolation_ratio(dt, past)
        if len(past) < 2:
            return 1 + reach, -reach, 0.0
        last, earlier = past
        parabola = self.quadratic * reach * (dt + last) / (last + earlier)
        oldest = parabola * last / earlier
        return 1 + reach + parabola, -reach - parabola - oldest, oldest


LINEAR = SlopeExtrapolation()
BACKWARD_EULER = SlopeExtrapolation(linear=0.0, damping=0.5)
"""Backward Euler with the last slope, which damps every wave at any step."""
