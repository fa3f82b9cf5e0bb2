"""Your own loop, on your own DOLFINx mesh: `mpirun -n 2 python demos/own_loop.py`.

A drop in a narrowing channel is drawn into the narrow end if it wets the walls. If it does not, it
comes to rest where a circle meets both walls at its angle. The loop follows it with a UFL form.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from matplotlib.figure import Figure
from numpy.typing import NDArray

import fe_nlac

Array = NDArray[np.float64]
ANGLES = 50, 130


def channel(cells: int) -> mesh.Mesh:
    """It is 2 long, and widens from 0.2 to 0.7."""
    box = mesh.create_rectangle(
        MPI.COMM_WORLD, [(0, -1), (2, 1)], (3 * cells, cells), diagonal=mesh.DiagonalType.crossed
    )
    x = box.geometry.x
    x[:, 1] *= 0.1 + 0.125 * x[:, 0]
    return box


def follow(angle: float, cells: int = 60, width: float = 0.015) -> tuple[Array, list[Array]]:
    """The drop's position over time; and x, y and φ at the nodes, at the start and the end."""
    case = fe_nlac.Case(
        model=fe_nlac.Model(tension=1.0, width=width, mobility=1 / (6 * width)),
        boundary={"all": fe_nlac.Boundary(contact_angle=angle)},
        initial=fe_nlac.Initial(expression=f"0.5 + 0.5 * tanh((0.25 - abs(x - 1)) / {2 * width})"),
        time=fe_nlac.Time(end=8.0, tolerance=1e-3),
    )
    domain, track, fields = channel(cells), [], []
    with fe_nlac.Simulation(case, domain) as simulation:
        phi, x = simulation.phi, ufl.SpatialCoordinate(domain)  # phi follows the run.
        forms = fem.form([x[0] * phi * ufl.dx, phi * ufl.dx])
        nodes = phi.function_space.tabulate_dof_coordinates()[:, :2]
        while True:
            moment, weight = (domain.comm.allreduce(fem.assemble_scalar(form)) for form in forms)
            track.append((simulation.time, moment / weight))
            if simulation.at_snapshot:
                fields.append(np.vstack(domain.comm.allgather(np.c_[nodes, phi.x.array])))
            if simulation.finished:
                return np.array(track), fields
            simulation.step()


def draw(runs: list[tuple[Array, list[Array]]]) -> Figure:
    figure = Figure(figsize=(8.5, 3.3), dpi=200, layout="constrained")
    panels = figure.subplot_mosaic("ac;bc", width_ratios=[1.25, 1])
    for name, angle, (track, (start, end)) in zip("ab", ANGLES, runs, strict=True):
        shade = panels[name].tripcolor(*end.T, shading="gouraud", vmin=0, vmax=1)
        panels[name].tricontour(*start.T, [0.5], colors="w", linewidths=0.8, linestyles="--")
        panels[name].set(aspect="equal", ylabel="$y$", title=f"{angle}°, at t = {track[-1, 0]:g}")
        panels["c"].plot(*track.T, label=f"{angle}°")
    figure.colorbar(shade, ax=[panels["a"], panels["b"]], label=r"$\phi$")
    panels["a"].tick_params(labelbottom=False)
    panels["b"].set(xlabel="$x$")
    panels["c"].set(xlabel="time  $t$", ylabel="the drop's centre  $x$")
    panels["c"].legend(frameon=False)
    return figure


if __name__ == "__main__":
    runs = [follow(angle) for angle in ANGLES]
    if MPI.COMM_WORLD.rank == 0:
        (out := Path("runs/own_loop")).mkdir(parents=True, exist_ok=True)
        draw(runs).savefig(out / "channel.png")
        print(f"The picture is in {out}.")
