"""The state of step-size control, as a checkpoint holds it."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class ControlState:
    """What the adaptive controller carries from step to step."""

    rejected: int
    next_step: float
    damping: float = 0.0
    trend: float | None = None
    """The rate at which the logarithm of the speed grows, averaged over a few steps."""
    growth: float | None = None
    """The growth rate of the least-damped mode, or 0 if none grows, or None if it is not known."""
    tested_speed: float = 0.0
    """The speed when that rate was found, or when the state became quiescent."""
    next_test: float = 0.0
    """The time before which stability is not tested again."""
    is_quiescent: bool = False


class Saddle(NamedTuple):
    """The last state that would have passed for steady, but was unstable."""

    time: float
    energy: float
