"""The volume V = ∫h(φ) of one field: its value, its gradient, and its restoration."""

import math

import numpy as np

from fe_nlac.case.formulas import formula_of
from fe_nlac.case.interface import lower_width
from fe_nlac.case.schema import sample_times
from fe_nlac.constraints.constraint import prescribed_volume
from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.discrete.partition import ConstraintPartition, CoupledPartition, Runs
from fe_nlac.discrete.step import Extrapolation
from fe_nlac.errors import DivergedError
from fe_nlac.physics.volume_measure import volume_fraction, volume_fraction_slope
from fe_nlac.runtime.compiled import Array, Coefficient, at, kernel
from fe_nlac.runtime.vector_ops import BLOCK

# The longest shift s per round, in widths. φ + s φ(1 − φ) stays between the wells up to |s| = 1.
_MAX_SHIFT = 0.5
_MAX_ROUNDS = 200  # So an interface can be shifted by 100 widths.
# The greatest multiple of m̄ that counts as a correction. m̄ is near h′ only while φ changes
# little.
_MAX_CORRECTION = 1e-3


class VolumeFunctional:
    """V on one discretisation, in all or by the parts of a partition. Collective."""

    def __init__(self, space: Discretisation) -> None:
        self._space, self._bulk = space, space.regions["bulk"]
        self._whole = ConstraintPartition(space.ranks)
        self._is_nodal = space.case.space.quadrature == "nodal"
        self.is_cubic = space.case.model.volume_measure == "phase"
        self._formula = formula_of(space.case, "model.volume")
        self.time_dependent = self._formula is not None and "t" in self._formula.variables
        for time in sample_times(space.case, self.time_dependent, 256):
            self.prescribed(time)

    def prescribed(self, time: float) -> float | None:
        """Return `model.volume` at a time, if the case has it."""
        formula = self._formula
        return None if formula is None else prescribed_volume(formula, time, self._space.measure)

    def value(self, phi: Array) -> float:
        at_quadrature, out = self._bulk.at_points(phi), np.zeros((4, 1))
        sums = _series(self._whole.runs, self._bulk.weights, at_quadrature, 0.0, self.is_cubic, out)
        return float(self._space.ranks.sum(sums[0, 0]))

    def by_node(self, phi: Array) -> Array:
        """Return each node's contribution to V."""
        at_quadrature = self._bulk.at_points(phi)
        return self._bulk.to_nodes(
            _weighted_fraction(self._bulk.weights, at_quadrature, self.is_cubic)
        )

    def by_part(self, phi: Array, partition: ConstraintPartition) -> Array:
        return partition.sums(1.0, self.by_node(phi))

    def gradient(self, at_quadrature: Array) -> Array:
        """Return m, the gradient of V, which is 0 at the Dirichlet nodes."""
        gradient = self._bulk.to_nodes(
            _weighted_slope(self._bulk.weights, at_quadrature, self.is_cubic)
        )
        if self._space.dirichlet:
            gradient[self._space.dirichlet.nodes] = 0.0
        return gradient

    def slope(self, past: Extrapolation) -> Coefficient:
        """Return m̄, which is h′ at the bulk's points, extrapolated."""
        if not self.is_cubic:
            return 1.0
        fields = tuple(level.at_quadrature for level in past.levels)
        return _extrapolated(past.weights, fields, np.empty_like(fields[0]))

    def interface_volumes(self, at_quadrature: Array, partition: ConstraintPartition) -> Array:
        """Return, for each part, the area of its interface times the width."""
        mixed = (at_quadrature * (1 - at_quadrature)).clip(0)
        return 6 * partition.sums(1.0, self._bulk.to_nodes(self._bulk.weights * mixed * mixed))

    def small_correction(
        self, phi: Array, wanted: Coefficient, slope: Array, partition: ConstraintPartition
    ) -> tuple[Array, Array] | None:
        """Return the multiples of m̄ that give each part its volume, and the volumes they add.

        Return None if a multiple is not small, if m̄ is not known at the nodes, or if some nodes
        have Dirichlet values.
        """
        if self._space.dirichlet is not None or not self._is_nodal:
            return None
        volumes, *series = self._series(phi, slope, partition)
        lengths, solved = _roots(wanted - volumes, *series)
        is_small = solved and abs(lengths).max() < _MAX_CORRECTION
        return (lengths, wanted - volumes) if is_small else None

    def restore(
        self, phi: Array, wanted: Coefficient, partition: ConstraintPartition | None = None
    ) -> tuple[Array, Array]:
        """Return φ with its interfaces shifted to the wanted volumes, and the volumes added.

        It moves along max(φ(1 − φ), 0), on which V is a cubic.
        """
        partition, dirichlet, deficits = partition or self._whole, self._space.dirichlet, []
        # A Gauss point on a border moves with two parts, so their cubics are not exact.
        is_exact = self._is_nodal or partition.count == 1
        is_coupled = isinstance(partition, CoupledPartition)
        for _ in range(_MAX_ROUNDS):
            direction = (phi * (1 - phi)).clip(0)
            direction[dirichlet.nodes if dirichlet else []] = 0.0
            volumes, *series = self._series(phi, direction, partition)
            deficits.append(wanted - volumes)
            if not partition.is_regular(series[0]):
                break
            if is_coupled:
                lengths, solved = _coupled_roots(partition, deficits[-1], *series)
            else:
                lengths, solved = _roots(deficits[-1], *series)
            phi = partition.add(lengths, direction, phi.copy())
            left = abs(partition.of_constraints(deficits[-1]))
            least = 1e-13 * (self._space.measure if is_coupled else volumes)
            if solved and (is_exact or (left < least).all()):
                return phi, deficits[0]
        raise DivergedError(
            f"φ has no interface left that could be moved to hold the volume {np.sum(wanted):g}. "
            f"Shorten time.step; or if the drop is small, {lower_width(self._space.case)}."
        )

    def _series(self, phi: Array, direction: Array, partition: ConstraintPartition) -> Array:
        """Return the coefficients of the cubic V(φ + s direction), by power and part."""
        bulk, out = self._bulk, np.zeros((4, partition.count))
        x, p = bulk.at_points(phi), bulk.at_points(direction)
        if self._is_nodal or partition.count == 1:
            own = _series(partition.runs, bulk.weights, x, p, self.is_cubic, out)
            return self._space.ranks.sum(own)
        terms = x * x * (3 - 2 * x), 6 * x * (1 - x) * p, (3 - 6 * x) * p * p, -2 * p * p * p
        return np.array([partition.sums(1.0, bulk.to_nodes(bulk.weights * t)) for t in terms])


def _coupled_roots(
    partition: ConstraintPartition, deficit: Array, linear: Array, square: Array, cube: Array
) -> tuple[Array, bool]:
    """Solve the cubics of `_roots` by the chord method, where only sums of the parts are held."""
    solve, lengths = partition.gram_solver(linear), np.zeros_like(deficit)
    for _ in range(100):
        step = solve(deficit - lengths * (linear + lengths * (square + lengths * cube)))
        if (longest := abs(lengths + step).max()) > _MAX_SHIFT:
            return (lengths + step) * _MAX_SHIFT / longest, False
        lengths += step
        if abs(linear * step).max() <= 1e-15 * abs(deficit).max() or abs(step).max() < 1e-14:
            return lengths, True
    return lengths, False


@kernel
def _roots(deficit: Array, linear: Array, square: Array, cube: Array) -> tuple[Array, bool]:
    """Return each cubic's root by Newton's method, and whether all were found.

    Where none lies within `_MAX_SHIFT`, a step of at most that length takes its place.
    """
    lengths, found = np.empty_like(deficit), 0
    for k in range(deficit.size):
        length = 0.0
        lengths[k] = math.copysign(min(_MAX_SHIFT, abs(deficit[k]) / linear[k]), deficit[k])
        for _ in range(30):
            left = deficit[k] - length * (linear[k] + length * (square[k] + length * cube[k]))
            slope = linear[k] + length * (2 * square[k] + 3 * length * cube[k])
            if not (slope > 0 and abs(length + left / slope) <= _MAX_SHIFT):
                break
            length += left / slope
            if abs(left) <= 1e-12 * abs(deficit[k]):
                lengths[k], found = length, found + 1
                break
    return lengths, found == deficit.size


@kernel
def _series(
    runs: Runs, weights: Coefficient, phi: Array, direction: Coefficient, is_cubic: bool, out: Array
) -> Array:
    starts, owners = runs
    for run in range(owners.size):
        end = min(starts[run + 1], phi.size)
        for start in range(starts[run], end, BLOCK):
            volume = linear = square = cube = 0.0
            for j in range(start, min(start + BLOCK, end)):
                i = np.uint64(j)  # Numba's test for a negative index stops vectorisation.
                w, x, p = at(weights, i), phi[i], at(direction, i)
                volume += w * volume_fraction(x, is_cubic)
                linear += w * p * volume_fraction_slope(x, is_cubic)
                square += w * p * p * (3 - 6 * x)
                cube -= w * p * p * 2 * p
            for k, part in enumerate((volume, linear, is_cubic * square, is_cubic * cube)):
                out[k, owners[run]] += part
    return out


@kernel
def _weighted_fraction(weights: Coefficient, phi: Array, is_cubic: bool) -> Array:
    out = np.empty_like(phi)
    for i in range(phi.size):
        out[i] = at(weights, i) * volume_fraction(phi[i], is_cubic)
    return out


@kernel
def _weighted_slope(weights: Coefficient, phi: Array, is_cubic: bool) -> Array:
    out = np.empty_like(phi)
    for i in range(phi.size):
        out[i] = at(weights, i) * volume_fraction_slope(phi[i], is_cubic)
    return out


@kernel
def _extrapolated(weights: tuple[float, ...], fields: tuple[Array, ...], out: Array) -> Array:
    for i in range(out.size):
        value = 0.0
        for k in range(len(fields)):
            value += weights[k] * volume_fraction_slope(fields[k][i], True)
        out[i] = value
    return out
