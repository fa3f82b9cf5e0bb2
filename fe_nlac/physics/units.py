"""The units in which a case in SI is shown."""

import warnings
from typing import NamedTuple

from fe_nlac.errors import InputError

_PER_METRE = {"m": 1.0, "cm": 1e2, "mm": 1e3, "um": 1e6, "nm": 1e9}
# In metres. It is 200 capillary lengths of water.
_LARGE_DOMAIN = 0.5
_POWERS = "", "", "²", "³"


class Unit(NamedTuple):
    """A unit of measure. The default has no symbol, and leaves a case in its own units."""

    symbol: str = ""
    factor: float = 1.0
    """The number that takes a value in SI to this unit."""

    def power(self, exponent: int) -> "Unit":
        """Return the unit of an area or a volume, from that of a length. A count has none."""
        if not (self.symbol and exponent):
            return Unit()
        return Unit(self.symbol + _POWERS[exponent], self.factor**exponent)

    def label(self, quantity: str) -> str:
        """Return an axis's label, such as "radius (mm)"."""
        return f"{quantity} ({self.symbol})" if self.symbol else quantity


def length_unit(name: str | None) -> Unit:
    """Return the unit that `--unit` names."""
    if name is None:
        return Unit()
    # Keyboards give the micro sign, and symbol fonts the Greek letter.
    plain = str(name).strip().replace("µ", "u").replace("μ", "u")
    if plain not in _PER_METRE:
        raise InputError(
            f"--unit {name} is no unit of length. Choose one of: {', '.join(_PER_METRE)}."
        )
    return Unit(plain.replace("u", "µ"), _PER_METRE[plain])


def warn_unless_in_metres(length: Unit, size: float) -> None:
    """Warn if a domain that is to be shown in a small unit is too large to be in metres."""
    if length.factor > 1 and size >= _LARGE_DOMAIN:
        warnings.warn(
            f"--unit takes the case to be in metres, and so its domain to be {size:g} m across. If "
            "it is in other units, leave out --unit.",
            RuntimeWarning,
            stacklevel=2,
        )
