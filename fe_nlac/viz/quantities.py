"""The units of a table's columns and of a case's keys, for a case in SI."""

import re

from fe_nlac.case.schema import is_axisymmetric
from fe_nlac.geometry.cell_shapes import SHAPES
from fe_nlac.physics.units import Unit
from fe_nlac.results.reader import Result

_LENGTHS = (
    r"[xyz]m(in|ax)|radius|.*\.(shift_[xyz]|radius|(shift|center)\[\d\])"
    r"|model\.width|domain\.(spacing|voxel|(size|origin)\[\d\])"
)
_FIXED = {
    r"(capillary |model\.)?pressure": "Pa",
    r".*\.(angle(_min|_max)?|advancing|receding)|boundary\..*\.contact_angle(\..*)?": "°",
    r"model\.tension|tensions\..*": "N/m",
    r"(model|phases\..*)\.density": "kg/m³",
    r"model\.gravity\[\d\]": "m/s²",
}
# By dimension. A plane's figures are per unit of depth, and a line's per unit of area.
_PER_DEPTH = {
    "energy": ("J/m²", "J/m", "J"),
    r".*\.(force_[xyz]|load\[\d\])": ("Pa", "N/m", "N"),
    r".*\.torque_[xyz]": ("N/m", "N", "N m"),
}


def unit_of(name: str, run: Result, length: Unit) -> Unit:
    """Return the unit of a column or a key. It has no symbol if it is not known, or is none."""
    dimension = SHAPES[run.info["cell"]].dimension + is_axisymmetric(run.case)
    powers = {
        _LENGTHS: 1,
        r"area|.*\.wetted": dimension - 1,
        r"((model|phases\..*)\.)?volume(\[\d+\])?": dimension,
    }
    units = {kind: length.power(power) for kind, power in powers.items()}
    symbols = _FIXED | {kind: each[dimension - 1] for kind, each in _PER_DEPTH.items()}
    units |= {kind: Unit(symbol) for kind, symbol in symbols.items()}
    units["eigenvalue"] = Unit(f"{length.symbol}⁻²", length.factor**-2)
    known = (unit for kind, unit in units.items() if re.fullmatch(kind, name, re.DOTALL))
    return next(known, Unit()) if length.symbol else Unit()
