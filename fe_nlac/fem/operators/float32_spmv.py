"""K off its diagonal, in single precision, for the products of a polynomial preconditioner.

They take half the memory traffic, and twice as many of them fit in a vector register.
"""

import numpy as np
from numpy.typing import NDArray

from fe_nlac.fem.operators import diagonal_storage
from fe_nlac.fem.operators.stiffness import Stiffness
from fe_nlac.runtime.compiled import Array, Coefficient, Integers, kernel
from fe_nlac.runtime.parallel import Ranks

Float32s = NDArray[np.float32]
Factors = tuple[np.float32, np.float32, np.float32]


class OffDiagonal:
    """The off-diagonal entries of K, divided by `unit` so that they stay within float32's range."""

    def __init__(self, stiffness: Stiffness, ranks: Ranks) -> None:
        self._stiffness, self._is_shared = stiffness, ranks.size > 1
        diagonal, (rows, places, values) = stiffness.diagonal, stiffness.remote
        self.unit = float(ranks.max(diagonal.max(initial=0.0)))
        self._lone, self._runs = (
            (*layout, (entries / self.unit).astype(np.float32))
            for *layout, entries in (stiffness.local.lone, stiffness.local.runs)
        )
        found = stiffness.local.bands
        self._bands = found and found._replace(unit=found.unit / self.unit)
        self._remote, self._border = (rows, places, values / self.unit), np.unique(rows)
        self.gershgorin_radius = self._radii(diagonal)
        """The sum of each row's magnitudes, over its diagonal entry."""

    def sweep(
        self,
        factors: tuple[float, ...],
        load: Float32s,
        inverse: Float32s,
        x: Float32s,
        out: Float32s,
    ) -> None:
        """Set out = own x + kept out + push (load − inverse K x), for those three factors.

        Collective.
        """
        own, kept, push = map(np.float32, factors)
        if self._is_shared:
            self._stiffness.send(self._border, x)
        if self._bands:
            diagonal_storage.sweep(self._bands, (own, kept, push), load, inverse, x, out)
        else:
            rows = self._runs, self._lone, self._stiffness.local.passed
            _sweep(*rows, (own, kept, push), load, inverse, x, out)
        if self._is_shared:
            _add_remote(*self._remote, self._stiffness.received(), -factors[2], inverse, out)

    def _radii(self, diagonal: Array) -> Coefficient:
        if self._bands:  # Its entries have one sign.
            return 1.0
        ones, sums = np.ones(diagonal.size, np.float32), np.zeros(diagonal.size, np.float32)
        runs, lone = ((*layout, abs(entries)) for *layout, entries in (self._runs, self._lone))
        factors = np.float32(0), np.float32(0), np.float32(-1)
        _sweep(runs, lone, self._stiffness.local.passed, factors, 0 * ones, ones, ones, sums)
        np.add.at(sums, self._remote[0], abs(self._remote[2]))
        radii = self.unit * sums / diagonal
        return radii if (most := radii.max(initial=0.0)) > 1.01 else float(most)


# Unsigned indices spare numba's test for negative ones, which would stop vectorisation.
_index = np.uint64


@kernel
def _sweep(
    runs: tuple[NDArray, ...],
    lone: tuple[NDArray, ...],
    passed: Integers,
    factors: Factors,
    load: Float32s,
    inverse: Float32s,
    x: Float32s,
    out: Float32s,
) -> None:
    (own, kept, push), (leaders, lengths, widths, offsets, values), place = factors, runs, 0
    before = out[passed]
    for run in range(leaders.size):
        first, last = leaders[run], leaders[run] + lengths[run]
        for group in range(widths[run] // 4):
            a, b, c, d = offsets[place], offsets[place + 1], offsets[place + 2], offsets[place + 3]
            ka, kb, kc, kd = values[place], values[place + 1], values[place + 2], values[place + 3]
            place += 4
            if group == 0:
                for i in range(first, last):
                    k = _index(i)
                    near = ka * x[_index(i + a)] + kb * x[_index(i + b)]
                    near += kc * x[_index(i + c)] + kd * x[_index(i + d)]
                    out[k] = own * x[k] + kept * out[k] + push * (load[k] - inverse[k] * near)
            else:
                for i in range(first, last):
                    near = ka * x[_index(i + a)] + kb * x[_index(i + b)]
                    near += kc * x[_index(i + c)] + kd * x[_index(i + d)]
                    out[_index(i)] -= push * inverse[_index(i)] * near
    out[passed] = before
    (rows, widths, offsets, values), j = lone, _index(0)
    for n in range(rows.size):
        row, end = rows[n], j + _index(widths[n])
        even = odd = np.float32(0)
        while j < end:
            k = j + _index(1)
            even += values[j] * x[_index(row + offsets[j])]
            odd += values[k] * x[_index(row + offsets[k])]
            j += _index(2)
        out[row] = own * x[row] + kept * out[row] + push * (load[row] - inverse[row] * (even + odd))


@kernel
def _add_remote(
    rows: Integers,
    places: Integers,
    weights: Array,
    ghosts: Array,
    factor: float,
    inverse: Float32s,
    out: Float32s,
) -> None:
    for k in range(rows.size):
        out[rows[k]] += factor * inverse[rows[k]] * weights[k] * ghosts[places[k]]
