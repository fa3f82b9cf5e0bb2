"""How a step takes the slope from past times. The energy law holds for any choice."""

from typing import NamedTuple


class Rule(NamedTuple):
    """As it stands, it is the paper's: the line through the last two slopes, at the half step."""

    line: float = 1.0
    """With 0, the last slope is taken as it is."""
    bend: float = 0.0
    """With 1, the slope is the mean of the last one and of the last three's parabola at the
    step's end. That is what the implicit Crank–Nicolson step would take, to third order."""
    damping: float = 0.0
    """Up to ½. The step solves a longer one, and leaves out this share of it."""

    def reach(self, dt: float, past: tuple[float, ...]) -> float:
        """How far the line is continued, in lengths of the last step."""
        return self.line * dt / (1 - self.damping) / (2 * past[0]) if past else 0.0

    def weights(self, dt: float, past: tuple[float, ...]) -> tuple[float, float, float]:
        """Of the last three slopes, from the steps between them. Both are latest first."""
        reach = self.reach(dt, past)
        if len(past) < 2:
            return 1 + reach, -reach, 0.0
        last, earlier = past
        parabola = self.bend * reach * (dt + last) / (last + earlier)
        oldest = parabola * last / earlier
        return 1 + reach + parabola, -reach - parabola - oldest, oldest


PAPER = Rule()
