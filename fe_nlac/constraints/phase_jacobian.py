"""The Jacobian of the phases' volumes, whose Gram matrix is the Laplacian of their contacts."""

import numpy as np

from fe_nlac.discrete.jacobian import ConstraintJacobian
from fe_nlac.dofs.active_dofs import ActiveDofs
from fe_nlac.errors import DivergedError
from fe_nlac.physics.volume_measure import phase_weight, phase_weight_slope
from fe_nlac.runtime.compiled import Array, Coefficient, Indices, Integers, at, kernel


class PhaseJacobian(ConstraintJacobian):
    """The Jacobian B of the `constrained` phases' volumes, at one η.

    The `metric` D is given by active node. Vectors of volumes and of pressures have an entry for
    every phase.
    """

    def __init__(self, active: ActiveDofs, eta: Array, constrained: Indices, metric: Array) -> None:
        self._active, self._gram = active, None
        if constrained.size:
            inverses, self._inverse_metric = (
                _inverse_sums(active.starts, eta, active.bend),
                1 / metric,
            )
            self._pattern = active.starts, active.phases, active.masses, inverses, eta, active.bend
            weights = active.masses**2 / metric
            self._gram = PhaseGraphLaplacian(active, eta, weights, True, constrained)

    def times(self, x: Array, scaled: bool = False) -> Array:
        if self._gram is None:
            return np.zeros(self._active.count)
        factors = self._inverse_metric if scaled else 1.0
        return self._active.ranks.sum(_product(*self._pattern, factors, x, self._active.count))

    def add_transpose(self, p: Array, out: Array, scaled: bool = False) -> Array:
        if self._gram:
            _add_transpose(*self._pattern, self._inverse_metric if scaled else 1.0, p, out)
        return out

    def solve_gram(self, b: Array) -> Array:
        return self._gram.solve(b) if self._gram else np.zeros(self._active.count)


class PhaseGraphLaplacian:
    """The factorised Laplacian of the graph of phases, whose edges weigh about ∫hᵢhⱼ.

    With `is_gram`, it is the Gram matrix of the volumes' gradients. Otherwise it is the symmetric
    part of the volumes' derivative with respect to shifts of the profiles. It has a row for each
    `constrained` phase, and `weights` has an entry for each active node.
    """

    def __init__(
        self,
        active: ActiveDofs,
        eta: Array,
        weights: Array,
        is_gram: bool,
        constrained: Indices,
    ) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        count = active.count
        found, room = None, 1 << int(min(count, 64) * count).bit_length()
        while found is None:
            keys, sums, room = np.full(room, -1), np.zeros(room), 4 * room
            if _pair_weights(
                active.starts, active.phases, weights, is_gram, eta, active.bend, count, keys, sums
            ):
                found = keys[keys >= 0], sums[keys >= 0]
        keys, sums = active.ranks.concatenated(found)
        ones, others = np.divmod(keys, count)
        self._edges, self._constrained, self._count = (ones, others), constrained, count
        self.degrees = np.bincount(ones, sums, count) + np.bincount(others, sums, count)
        places = np.full(count, -1)
        places[constrained] = own = np.arange(constrained.size)
        inner = (places[ones] >= 0) & (places[others] >= 0)
        rows, columns, sums = places[ones[inner]], places[others[inner]], sums[inner]
        # Regularise: in a closed piece of the domain, the pressures are free by a constant.
        diagonal = self.degrees[constrained] * (1 + 1e-14) + 1e-30 * (self.degrees.max() or 1.0)
        entries = (
            np.r_[diagonal, -sums, -sums],
            (np.r_[own, rows, columns], np.r_[own, columns, rows]),
        )
        if not np.isfinite(diagonal).all():
            raise DivergedError("a field is not finite. Shorten time.step, and check the units.")
        options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        self._factors = splu(sparse.csc_array(entries), "MMD_AT_PLUS_A", **options)

    def solve(self, b: Array) -> Array:
        """Solve for a right-hand side b. Both vectors have an entry for every phase."""
        out = np.zeros(self._count)
        out[self._constrained] = self._factors.solve(b[self._constrained])
        return out

    def steepest(self, values: Array) -> float:
        """Return the greatest difference of values between two phases that meet."""
        return float(abs(values[self._edges[0]] - values[self._edges[1]]).max(initial=0.0))


@kernel
def _inverse_sums(starts: Integers, eta: Array, bend: float) -> Array:
    out = np.empty(starts.size - 1)
    for node in range(out.size):
        total = 0.0
        for e in range(starts[node], starts[node + 1]):
            total += phase_weight(eta[e], bend)
        out[node] = 1 / total
    return out


@kernel
def _pair_weights(
    starts: Integers,
    phases: Integers,
    weights: Array,
    is_gram: bool,
    eta: Array,
    bend: float,
    count: int,
    keys: Indices,
    sums: Array,
) -> bool:
    """Add up each pair's weight in a hash table. Return False if that is too small."""
    mask, filled = np.uint64(keys.size - 1), 0
    for node in range(weights.size):
        first, last, total, length, whole = starts[node], starts[node + 1], 0.0, 0.0, 0.0
        for e in range(first, last):
            total, length = total + phase_weight(eta[e], bend), length + abs(eta[e])
        for e in range(first, last):
            whole += _shares(eta[e], bend, total, length, is_gram)[1]
        for e in range(first, last):
            h, a, t = _shares(eta[e], bend, total, length, is_gram)
            for other in range(e + 1, last):
                k, b, u = _shares(eta[other], bend, total, length, is_gram)
                weight = (a * (k + u) + b * (h + t) - whole * (h * u + k * t)) / 2
                key = np.int64(phases[e]) * count + np.int64(phases[other])
                slot = np.uint64((key * 2654435761) >> 12) & mask
                while keys[slot] != key:
                    if keys[slot] < 0:
                        keys[slot], filled = key, filled + 1
                        if 2 * filled > keys.size:
                            return False
                    else:
                        slot = (slot + np.uint64(1)) & mask
                sums[slot] += weights[node] * weight
    return True


@kernel
def _shares(
    eta: float, bend: float, total: float, length: float, is_gram: bool
) -> tuple[float, float, float]:
    """Return hᵢ, the response of g(ηᵢ)/Σg to the phase's multiplier, and its weight in the mean."""
    fraction, slope = phase_weight(eta, bend) / total, phase_weight_slope(eta, bend) / total
    if is_gram:
        return fraction, slope * slope, fraction
    return fraction, slope * eta, abs(eta) / length if bend else fraction


@kernel
def _product(
    starts: Integers,
    phases: Integers,
    masses: Array,
    inverses: Array,
    eta: Array,
    bend: float,
    factors: Coefficient,
    x: Array,
    count: int,
) -> Array:
    """Return B x, with a factor at each node."""
    out = np.zeros(count)
    for node in range(masses.size):
        first, last, along = starts[node], starts[node + 1], 0.0
        for e in range(first, last):
            along += phase_weight_slope(eta[e], bend) * x[e]
        along, weight = along * inverses[node], masses[node] * inverses[node] * at(factors, node)
        for e in range(first, last):
            own = phase_weight_slope(eta[e], bend) * x[e] - phase_weight(eta[e], bend) * along
            out[phases[e]] += weight * own
    return out


@kernel
def _add_transpose(
    starts: Integers,
    phases: Integers,
    masses: Array,
    inverses: Array,
    eta: Array,
    bend: float,
    factors: Coefficient,
    multipliers: Array,
    out: Array,
) -> None:
    """Add Bᵀ times the multipliers, with a factor at each node."""
    for node in range(masses.size):
        first, last, mean = starts[node], starts[node + 1], 0.0
        for e in range(first, last):
            mean += phase_weight(eta[e], bend) * multipliers[phases[e]]
        mean, weight = mean * inverses[node], masses[node] * inverses[node] * at(factors, node)
        for e in range(first, last):
            out[e] += weight * phase_weight_slope(eta[e], bend) * (multipliers[phases[e]] - mean)
