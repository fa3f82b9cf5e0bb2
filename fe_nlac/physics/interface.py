"""What the coefficients γ₁ and γ₂ imply for the double well and its flat interface."""

import math

import numpy as np
from numpy.typing import NDArray

# The depth of the minimum of R/γ₂ = φ⁴ − 2φ³, which lies at φ = 3/2.
NONLINEAR_DEPTH = 27 / 16


def width(gamma1: float, gamma2: float) -> float:
    return math.sqrt(gamma1 / (2 * gamma2))


def tension(gamma1: float, gamma2: float) -> float:
    return math.sqrt(2 * gamma1 * gamma2) / 6


def coefficients(tension: float, width: float) -> tuple[float, float]:
    """Return γ₁ and γ₂."""
    return 6 * tension * width, 3 * tension / width


def profile(depth: NDArray[np.float64], width: float) -> NDArray[np.float64]:
    """Return φ at equilibrium, at a signed distance `depth` inside the phase φ = 1."""
    return 0.5 * (1 + np.tanh(depth / (2 * width)))


def tension_deficit(spacing: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the relative loss of tension on linear cells whose `spacing` is in widths.

    Differences miss h²φ″²/12 of φ′², and across the profile ∫φ″² is ∫φ′²/5w². Beyond two widths
    that expansion fails, and the mesh has a warning of its own.
    """
    return spacing.clip(max=2.0) ** 2 / 120


def depth_in_widths(phi: NDArray[np.float64]) -> NDArray[np.float64]:
    """Invert the `profile`, up to 19 widths from the interface."""
    return 2 * np.arctanh((2 * phi - 1).clip(-1 + 1e-8, 1 - 1e-8))


def shifted_profile(phi: NDArray[np.float64], widths: float) -> NDArray[np.float64]:
    """Return φ with its tanh profile moved outward by so many widths."""
    within = phi.clip(0, 1)
    gain = math.expm1(widths) * within
    return phi + gain * (1 - within) / (1 + gain)
