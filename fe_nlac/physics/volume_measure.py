"""What counts as the volume: ∫h(φ), with h = φ as in the paper, or h = 3φ² − 2φ³.

The second is flat in both wells. A pressure then moves the interface, and leaves the bulk alone.
Loops take it as `is_cubic`, so that one serves both.
"""

from fe_nlac.runtime.compiled import kernel


@kernel
def volume_fraction(phi: float, is_cubic: bool) -> float:
    """Return h(φ)."""
    return phi * phi * (3 - 2 * phi) if is_cubic else phi


@kernel
def volume_fraction_slope(phi: float, is_cubic: bool) -> float:
    """Return h′(φ)."""
    return 6 * phi * (1 - phi) if is_cubic else 1.0
