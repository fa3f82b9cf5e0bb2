"""The eigenvalues below which a mode counts as neutral, and the disturbance that is tested.

An eigenvalue λ is one of W⁻¹H/γ₁, so it is an inverse area. A ripple of wave number k on a flat
interface has λ = k². docs/schemes.md derives the bounds.
"""

import math
from dataclasses import dataclass

import numpy as np

from fe_nlac.case.schema import is_axisymmetric
from fe_nlac.physics.sharp import pressure_ripple
from fe_nlac.problem.evolution import AnyEvolution
from fe_nlac.runtime.compiled import Array


@dataclass(frozen=True)
class StabilityBounds:
    """The eigenvalues that the stability tests treat as zero."""

    neutral: float = 0.2
    """The neutral eigenvalue times L², where L is the longest wavelength.

    A cylinder between mirror planes that is too long by a share ε has λ = −2ε (π/L)². So this
    bound, which is 2ε π² at ε = 1%, places the Rayleigh–Plateau limit to 1%.
    """
    pinning: float = 1e-4
    pinning_decay: float = 11.0
    """Grid pinning has λ w² = pinning × exp(−pinning_decay (n − 1)), at n nodes per width.

    The law is fitted to curved interfaces. At n = 1 it is a quarter of a flat interface's exact
    eigenvalue, which `benchmarks/pinning.py` computes, and beyond that it falls more slowly.
    """
    flat_pinning: float = 4.0
    """How much more an interface is pinned where it lies flat along the cells."""
    fewest_nodes: float = 0.8
    """The n at which the law is cut off. Below 1 the mesh has a warning of its own."""
    sharp_pinning: float = 0.5
    sharp_pinning_about_an_axis: float = math.pi
    """A sharp interface of curvature κ has λ = this × `pressure_ripple` × κ/h.

    Times `flat_pinning`, the first bounds what `benchmarks/sharp_drops.py` finds for circles. About
    an axis a whole cylinder lies along the cells, and the second is the slope of the whole ripple.
    """


BOUNDS = StabilityBounds()


def neutral_eigenvalue(state: AnyEvolution) -> float:
    """Return the |λ| below which a mode counts as a null mode. Collective."""
    size = state.problem.constraint.drop_size(state.values(), state.at_quadrature())[0]
    return BOUNDS.neutral / min(state.space.extent.side, size) ** 2


def pinning_eigenvalue(state: AnyEvolution) -> float:
    """Return the |λ| with which a curved interface slips from between two nodes. Collective."""
    space, width, volume = state.space, state.space.physics.width, state.diagnostics.volume
    if space.physics.sharpness:
        area = state.problem.layout.interface_volume(state.at_quadrature()) / width
        lesser = min(volume, space.measure - volume)
        # Cells fill the domain, and have no lesser phase.
        curvature = area / (2 * (lesser if lesser > area * width else space.measure))
        is_turned = is_axisymmetric(state.case)
        factor = BOUNDS.sharp_pinning_about_an_axis if is_turned else BOUNDS.sharp_pinning
        return factor * pressure_ripple(space.physics.sharpness) * curvature / space.extent.spacing
    return pinning_law(width * state.case.space.degree / state.spacing()) / width**2


def pinning_law(nodes_per_width: float) -> float:
    """Return λ w² of grid pinning."""
    excess = max(nodes_per_width, BOUNDS.fewest_nodes) - 1
    return BOUNDS.pinning * math.exp(-BOUNDS.pinning_decay * excess)


def generic_perturbation(state: AnyEvolution) -> Array:
    """Return a smooth shift of the interfaces with no symmetry, as the slowest modes are."""
    (low, high), u = state.space.extent.bounds, state.values()
    places = (state.space.nodes() - low) / np.where(high > low, high - low, 1.0)
    rows = enumerate(np.random.default_rng(3).normal(size=(4, 4)), 1)
    angles = [places @ (2 * order * row[:3]) + 2 * row[3] for order, row in rows]
    return state.problem.layout.cosine_perturbation(angles) * ((u * (1 - u)).clip(0) + 1e-3)
