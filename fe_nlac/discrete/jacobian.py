"""The Jacobian B of the volume constraints, and the projections onto its null space.

With a positive definite metric D and the Gram matrix G = B D⁻¹Bᵀ:

    a direction x becomes  x + D⁻¹Bᵀ G⁻¹(δ − B x),   which changes the volumes by δ;
    a force f becomes      f + Bᵀp,  p = −G⁻¹B D⁻¹f,  so that D⁻¹ of it changes no volume.

The p are the least-squares estimates of the Lagrange multipliers, which are pressures.
"""

from abc import ABC, abstractmethod

from fe_nlac.discrete.partition import ConstraintPartition
from fe_nlac.runtime.compiled import Array, Coefficient


class ConstraintJacobian(ABC):
    """The Jacobian B at one state, in one metric D. Every method is collective."""

    @abstractmethod
    def times(self, x: Array, scaled: bool = False) -> Array:
        """Return B x, or B D⁻¹x if `scaled`."""

    @abstractmethod
    def add_transpose(self, p: Array, out: Array, scaled: bool = False) -> Array:
        """Add Bᵀp to `out`, or D⁻¹Bᵀp if `scaled`."""

    @abstractmethod
    def solve_gram(self, b: Array) -> Array:
        """Return G⁻¹b."""

    def multipliers(self, force: Array) -> Array:
        """Return the pressures p that best balance a force."""
        return 0.0 - self.solve_gram(self.times(force, scaled=True))

    def balance(self, force: Array) -> Array:
        """Add Bᵀp to a force, in place, and return those pressures p."""
        self.add_transpose(pressures := self.multipliers(force), force)
        return pressures

    def project(self, x: Array, growth: Coefficient = 0.0) -> Array:
        """Correct a direction x, in place, so that B x = `growth`."""
        return self.add_transpose(self.solve_gram(growth - self.times(x)), x, scaled=True)


class DisjointJacobian(ConstraintJacobian):
    """The Jacobian of volumes whose supports do not overlap, so that G is diagonal.

    Row k of B is part k of the `gradient` m, and `scaled` is z = D⁻¹m. The partition says which
    sums of those volumes are held, and so what stands for G⁻¹.
    """

    def __init__(
        self, partition: ConstraintPartition, gradient: Coefficient, scaled: Array
    ) -> None:
        self.partition, self.gradient, self.scaled = partition, gradient, scaled
        self.gram = partition.sums(gradient, scaled)
        """The diagonal of G. It is 0 for a volume that has no interface."""
        self.is_regular = partition.is_regular(self.gram)
        self._solve = partition.gram_solver(self.gram)

    def times(self, x: Array, scaled: bool = False) -> Array:
        return self.partition.sums(self.scaled if scaled else self.gradient, x)

    def add_transpose(self, p: Array, out: Array, scaled: bool = False) -> Array:
        return self.partition.add(p, self.scaled if scaled else self.gradient, out)

    def solve_gram(self, b: Array) -> Array:
        return self._solve(b)
