"""What counts as the volume: ∫h(φ), with h = φ as in the paper, or h = 3φ² − 2φ³.

The second is flat in both wells. A pressure then moves the interface, and leaves the bulk alone.
Loops take it as `is_cubic`, so that one serves both.

Of several phases, each has the fraction hᵢ = g(ηᵢ) / Σg(ηⱼ), with g = η² (1 + c − cη). The *bend* c
is 0 in Moelans's model. That fraction is twice as steep as η, and a sharp interface's few nodes
would sample it poorly. With c = 2, two phases have the cubic of one field.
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


def phase_bend(sharpness: float) -> float:
    """Return the bend c of the phases' fractions."""
    return 2.0 if sharpness else 0.0


@kernel
def phase_weight(eta: float, bend: float) -> float:
    """Return g(η)."""
    return eta * eta * (1 + bend - bend * eta)


@kernel
def phase_weight_slope(eta: float, bend: float) -> float:
    """Return g′(η)."""
    return eta * (2 + 2 * bend - 3 * bend * eta)
