"""Your own energy, in UFL: `mpirun -n 2 python demos/wulff.py`.

The tension depends on the angle θ of the interface's normal, as a(θ) = 1 + δ cos 4(θ − θ₀). A round
drop then settles into Wulff's shape. The crystal is turned by θ₀, so that the mesh cannot help.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from matplotlib import tri
from matplotlib.figure import Figure
from numpy.typing import NDArray

import fe_nlac

Array = NDArray[np.float64]
DELTA, TURN = 0.05, np.radians(20)  # Beyond δ = 1/15 the shape has corners, and is ill-posed here.
RAYS = np.linspace(0, 2 * np.pi, 180, endpoint=False)
CASE = fe_nlac.Case(
    model=fe_nlac.Model(tension=1.0, width=0.02, mobility=8.0),
    domain=fe_nlac.Domain(size=(1, 1), origin=(-0.5, -0.5), cells=(100, 100)),
    initial=fe_nlac.Initial(drops=[fe_nlac.Drop(center=(0, 0), radius=0.3)]),
    time=fe_nlac.Time(end=0.05, tolerance=1e-3),
)


def anisotropy(phi: fem.Function) -> ufl.Form:
    """It turns the case's γ₁/2 |∇φ|² into γ₁/2 a² |∇φ|²."""
    cos, sin = np.cos(TURN), np.sin(TURN)
    u, v = ufl.as_matrix([[cos, sin], [-sin, cos]]) * ufl.grad(phi)
    square = u**2 + v**2
    # The small number keeps the angle defined where φ is flat.
    a = 1 + DELTA * (square**2 - 8 * u**2 * v**2) / (square**2 + 1e-12 / CASE.model.width**4)
    return CASE.model.gamma1 / 2 * (a**2 - 1) * square * ufl.dx


def settle() -> Array:
    """x, y and φ at the nodes."""
    with fe_nlac.Simulation(CASE, energy=anisotropy) as simulation:
        simulation.run()
    space = simulation.phi.function_space
    nodes = np.c_[space.tabulate_dof_coordinates()[:, :2], simulation.phi.x.array]
    return np.vstack(space.mesh.comm.allgather(nodes[: space.dofmap.index_map.size_local]))


def radii(field: Array) -> tuple[Array, Array]:
    """Of φ = ½ along each ray, and of Wulff's shape with the same area."""
    phi = tri.LinearTriInterpolator(tri.Triangulation(*field.T[:2]), field[:, 2])
    along = np.linspace(0.4, 0.2, 200)
    found = np.array(
        [np.interp(0.5, phi(along * np.cos(t), along * np.sin(t)), along) for t in RAYS]
    )
    # Wulff's shape lies within the line at the distance a(θ), for every normal θ.
    off = np.linspace(-1, 1, 2001)
    theory = np.min((1 + DELTA * np.cos(4 * (RAYS[:, None] + off - TURN))) / np.cos(off), axis=1)
    return found, theory * np.linalg.norm(found) / np.linalg.norm(theory)


def draw(field: Array) -> Figure:
    figure, (found, theory) = (
        Figure(figsize=(8.5, 3.3), dpi=200, layout="constrained"),
        radii(field),
    )
    shape, curve = figure.subplots(1, 2, width_ratios=[1, 1.4])
    figure.colorbar(shape.tripcolor(*field.T, shading="gouraud", vmin=0, vmax=1), label=r"$\phi$")
    shape.fill(theory * np.cos(RAYS), theory * np.sin(RAYS), fill=False, color="w", linestyle="--")
    shape.set(aspect="equal", xlabel="$x$", ylabel="$y$", xlim=(-0.5, 0.5), ylim=(-0.5, 0.5))
    curve.plot(np.degrees(RAYS), found, label=r"$\phi = 1/2$")
    curve.plot(np.degrees(RAYS), theory, "k--", label="Wulff's shape")
    curve.set(xlabel="direction, in degrees", ylabel="radius", xticks=range(0, 361, 90))
    curve.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure


if __name__ == "__main__":
    field = settle()
    if MPI.COMM_WORLD.rank == 0:
        (out := Path("runs/wulff")).mkdir(parents=True, exist_ok=True)
        draw(field).savefig(out / "shape.png")
        miss = abs(np.divide(*radii(field)) - 1).max()
        print(f"The radius is within {miss:.2%} of Wulff's. The picture is in {out}.")
