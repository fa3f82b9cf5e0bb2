"""The state of the minimiser, as a checkpoint holds it."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class EscapedSaddle:
    """A state at or near an unstable equilibrium, from which the minimiser went on downhill."""

    step: int
    energy: float
    eigenvalue: float
    """An upper bound on its least eigenvalue."""
    depth: float
    """How far the energy must fall from it, to show that it was no mere barrier of grid pinning."""


@dataclass(frozen=True)
class MinimiserState:
    """What the minimiser carries from step to step, beside the unknowns."""

    radius: float
    """The trust region's radius: how far an interface may move in the next step, in widths."""
    damping: float = 1.0
    """The factor, from 0.01 to 1, on the Levenberg–Marquardt shift."""
    rejected: int = 0
    residual: float = math.inf
    stable: bool | None = None
    eigenvalue: float | None = None
    """The least eigenvalue of W⁻¹H/γ₁. It and `stable` are None until the state has been tested."""
    saddles: tuple[EscapedSaddle, ...] = ()
    origin: str | None = None
    """In a sweep, the folder of the equilibrium that was the warm start."""
