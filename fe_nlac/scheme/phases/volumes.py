"""The volumes ∫hᵢ of the phases: measuring them, keeping a change from altering them, and
bringing them back."""

import numpy as np

from fe_nlac.errors import StrayedError
from fe_nlac.runtime.compiled import Array, Coefficient, Flags, Indices, Integers, at, kernel
from fe_nlac.runtime.sums import BLOCK
from fe_nlac.scheme.phases.core import Core

# Of a volume: what it is restored to, and what round-off may leave.
_EXACT, ENOUGH = 1e-13, 2e-11
_MOST_ROUNDS = 25
# In widths. Newton's method may overshoot, so a round moves no interface further.
_STRIDE = 1.0


class Volumes:
    """Those of the `held` phases are to be as `wanted`. All is collective."""

    def __init__(self, wanted: Array, held: Flags, measure: float) -> None:
        self.wanted, self.held, self.bound = wanted, held, np.flatnonzero(held)
        self.is_closed = bool(wanted[held].sum() > (1 - 1e-9) * measure)
        """Whether they fill the domain. One then follows from the others, and has no multiplier."""
        self.bound = self.bound[: self.bound.size - self.is_closed]

    def pressures(self, multipliers: Array) -> Array:
        """Where their constant is free, their mean is 0."""
        if not self.is_closed:
            return multipliers
        return (multipliers - np.average(multipliers, weights=self.wanted * self.held)) * self.held

    def restored(self, core: Core, eta: Array) -> tuple[Array, Array]:
        """η with the wanted volumes, and what each has gained. It takes over the array."""
        gained, miss = self.swell(core, eta, np.inf)
        if not miss <= ENOUGH:
            raise StrayedError(
                "a phase cannot be given its volume back, since it has lost its interface. "
                "Shorten time.step, or lower model.width."
            )
        return eta, gained

    def swell(self, core: Core, eta: Array, farthest: float) -> tuple[Array, float]:
        """Move the interfaces of η, by so many widths at most. Returns the gains, and the miss.

        Each field is multiplied by a number, and each node's sum is kept, which shifts a profile.
        """
        count, bound, before = self.wanted.size, self.bound, np.inf
        if not bound.size:
            return np.zeros(count), 0.0
        first = now = volumes_of(core, eta)
        for _ in range(_MOST_ROUNDS):
            miss = float(abs(now[bound] / self.wanted[bound] - 1).max())
            if not miss > _EXACT or before / 2 < miss <= ENOUGH or farthest <= 0:
                break
            if miss > 1e-8 or before == np.inf:
                contacts = Contacts(core, eta, 2 * core.masses, False, bound)
            shifts, before = contacts.solve(self.wanted - now), miss
            stride = contacts.steepest(shifts)
            shifts *= min(1.0, _STRIDE / (stride or 1.0))
            farthest -= min(stride, _STRIDE)
            _swell(core.starts, core.phases, np.exp(shifts.clip(-300, 300)), eta)
            now = volumes_of(core, eta)
        return now - first, float(abs(now[bound] / self.wanted[bound] - 1).max())


def volumes_of(core: Core, eta: Array) -> Array:
    own = _volumes(core.starts, core.phases, core.masses, eta, core.count)
    return core.ranks.sum(own + core.volumes_beside)


def swept_by(core: Core, eta: Array) -> float:
    """The volume that all interfaces sweep as they move by one width."""
    return float(core.ranks.sum(_swept(core.starts, core.masses, eta)))


class Contacts:
    """The Laplacian of the graph of phases whose edges weigh ∫hᵢhⱼ, among those that are `bound`.

    The integral has the nodes' `weights`, and may be over Σηₖ².
    """

    def __init__(
        self, core: Core, eta: Array, weights: Array, over_sum: bool, bound: Indices
    ) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        count = core.count
        found, room = None, 1 << int(min(count, 64) * count).bit_length()
        while found is None:
            keys, sums, room = np.full(room, -1), np.zeros(room), 4 * room
            if _pairs(core.starts, core.phases, weights, over_sum, eta, count, keys, sums):
                found = keys[keys >= 0], sums[keys >= 0]
        keys, sums = map(np.concatenate, zip(*core.ranks.gather(found), strict=True))
        ones, others = np.divmod(keys, count)
        self._edges, self._bound, self._count = (ones, others), bound, count
        self.degrees = np.bincount(ones, sums, count) + np.bincount(others, sums, count)
        places = np.full(count, -1)
        places[bound] = own = np.arange(bound.size)
        inner = (places[ones] >= 0) & (places[others] >= 0)
        rows, columns, sums = places[ones[inner]], places[others[inner]], sums[inner]
        # In a closed piece of the domain, the phases have a constant of their own.
        diagonal = self.degrees[bound] * (1 + 1e-14) + 1e-30 * (self.degrees.max() or 1.0)
        entries = (
            np.r_[diagonal, -sums, -sums],
            (np.r_[own, rows, columns], np.r_[own, columns, rows]),
        )
        if not np.isfinite(diagonal).all():
            raise StrayedError("a field is not finite. Shorten time.step, and check the units.")
        options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        self._factors = splu(sparse.csc_array(entries), "MMD_AT_PLUS_A", **options)

    def solve(self, sides: Array) -> Array:
        """Both have an entry for each phase."""
        out = np.zeros(self._count)
        out[self._bound] = self._factors.solve(sides[self._bound])
        return out

    def steepest(self, values: Array) -> float:
        """The greatest difference between phases that meet."""
        return float(abs(values[self._edges[0]] - values[self._edges[1]]).max(initial=0.0))


class Normals:
    """B, the volumes' derivatives at some η, in the metric of a `diagonal` D by node."""

    def __init__(self, core: Core, eta: Array, volumes: Volumes, diagonal: Array) -> None:
        self._core, self._count, masses = core, volumes.wanted.size, core.masses
        self._is_idle = not volumes.bound.size
        if not self._is_idle:
            self._eta, self._inverses = eta, _inverse_sums(core.starts, eta)
            self._ease, weights = 1 / diagonal, 4 * masses**2 / diagonal
            self._contacts = Contacts(core, eta, weights, True, volumes.bound)

    def balance(self, force: Array) -> Array:
        """Add the Bᵀp after which D⁻¹ of it keeps the volumes. Returns the multipliers p."""
        if self._is_idle:
            return np.zeros(self._count)
        multipliers = -self._contacts.solve(self._gains(force, self._ease))
        self._push(multipliers, 1.0, force)
        return multipliers

    def allow(self, x: Array) -> Array:
        """Take from a change what alters the volumes, to first order."""
        if not self._is_idle:
            self._push(-self._contacts.solve(self._gains(x, 1.0)), self._ease, x)
        return x

    def _gains(self, x: Array, factors: Coefficient) -> Array:
        core = self._core
        rows = core.starts, core.phases, core.masses, self._inverses, self._eta
        return core.ranks.sum(_gains(*rows, factors, x, self._count))

    def _push(self, multipliers: Array, factors: Coefficient, out: Array) -> None:
        core = self._core
        rows = core.starts, core.phases, core.masses, self._inverses, self._eta
        _push(*rows, factors, multipliers, out)


@kernel
def _inverse_sums(starts: Integers, eta: Array) -> Array:
    out = np.empty(starts.size - 1)
    for node in range(out.size):
        total = 0.0
        for e in range(starts[node], starts[node + 1]):
            total += eta[e] * eta[e]
        out[node] = 1 / total
    return out


@kernel
def _volumes(starts: Integers, phases: Integers, masses: Array, eta: Array, count: int) -> Array:
    whole, part, stretch = np.zeros(count), np.zeros(count), max(BLOCK, count)
    for block in range(0, masses.size, stretch):
        for node in range(block, min(block + stretch, masses.size)):
            total = 0.0
            for e in range(starts[node], starts[node + 1]):
                total += eta[e] * eta[e]
            weight = masses[node] / total
            for e in range(starts[node], starts[node + 1]):
                part[phases[e]] += weight * eta[e] * eta[e]
        for phase in range(count):
            whole[phase], part[phase] = whole[phase] + part[phase], 0.0
    return whole


@kernel
def _swept(starts: Integers, masses: Array, eta: Array) -> float:
    """Across a profile, hᵢhⱼ adds up to half a width."""
    whole = 0.0
    for node in range(masses.size):
        total = squares = 0.0
        for e in range(starts[node], starts[node + 1]):
            total, squares = total + eta[e] ** 2, squares + eta[e] ** 4
        whole += masses[node] * (1 - squares / total**2)
    return whole


@kernel
def _swell(starts: Integers, phases: Integers, factors: Array, eta: Array) -> None:
    for node in range(starts.size - 1):
        before = after = 0.0
        for e in range(starts[node], starts[node + 1]):
            before, after = before + abs(eta[e]), after + abs(eta[e]) * factors[phases[e]]
        for e in range(starts[node], starts[node + 1]):
            eta[e] *= factors[phases[e]] * (before / after)


@kernel
def _pairs(
    starts: Integers,
    phases: Integers,
    weights: Array,
    over_sum: bool,
    eta: Array,
    count: int,
    keys: Indices,
    sums: Array,
) -> bool:
    """Add up each pair's weight in a hash table. False if that is too small."""
    mask, filled = np.uint64(keys.size - 1), 0
    for node in range(weights.size):
        first, last, total = starts[node], starts[node + 1], 0.0
        for e in range(first, last):
            total += eta[e] * eta[e]
        weight = weights[node] / (total * total * (total if over_sum else 1.0))
        for e in range(first, last):
            for other in range(e + 1, last):
                key = np.int64(phases[e]) * count + np.int64(phases[other])
                slot = np.uint64((key * 2654435761) >> 12) & mask
                while keys[slot] != key:
                    if keys[slot] < 0:
                        keys[slot], filled = key, filled + 1
                        if 2 * filled > keys.size:
                            return False
                    else:
                        slot = (slot + np.uint64(1)) & mask
                sums[slot] += weight * (eta[e] * eta[other]) ** 2
    return True


@kernel
def _gains(
    starts: Integers,
    phases: Integers,
    masses: Array,
    inverses: Array,
    eta: Array,
    factors: Coefficient,
    x: Array,
    count: int,
) -> Array:
    """B times x, with a factor at each node."""
    out = np.zeros(count)
    for node in range(masses.size):
        first, last, along = starts[node], starts[node + 1], 0.0
        for e in range(first, last):
            along += eta[e] * x[e]
        along, weight = (
            along * inverses[node],
            2 * masses[node] * inverses[node] * at(factors, node),
        )
        for e in range(first, last):
            out[phases[e]] += weight * eta[e] * (x[e] - eta[e] * along)
    return out


@kernel
def _push(
    starts: Integers,
    phases: Integers,
    masses: Array,
    inverses: Array,
    eta: Array,
    factors: Coefficient,
    multipliers: Array,
    out: Array,
) -> None:
    """Add Bᵀ times the multipliers, with a factor at each node."""
    for node in range(masses.size):
        first, last, mean = starts[node], starts[node + 1], 0.0
        for e in range(first, last):
            mean += eta[e] * eta[e] * multipliers[phases[e]]
        mean, weight = (
            mean * inverses[node],
            2 * masses[node] * inverses[node] * at(factors, node),
        )
        for e in range(first, last):
            out[e] += weight * eta[e] * (multipliers[phases[e]] - mean)
