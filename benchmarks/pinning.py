"""The eigenvalue with which a mesh pins a flat interface, beside the law that `settle` uses.

With lumped linear elements, a flat interface solves a three-point recurrence. It has two
equilibria in each cell: a stable one between two nodes, and an unstable one on a node. In the
continuum both have the eigenvalue 0 of a translation. The profile's poles lie πw off the real axis,
so on a mesh with n nodes per width that becomes ±C(n) exp(−2π²n)/w², where C is a power of n.
"""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal, solve_banded

from fe_nlac.problem.stability_bounds import BOUNDS, pinning_law


def flat_eigenvalue(nodes_per_width: float, on_a_node: bool) -> float:
    """Return the least λ w² of the equilibrium that is centred on a node, or between two."""
    n = nodes_per_width
    x = (np.arange(int(40 * n)) + (1.0 if on_a_node else 0.5)) / n
    u = np.tanh(x / 2)  # 2φ − 1 on the half line, since it is odd.
    for _ in range(30):
        padded = np.concatenate([[0.0 if on_a_node else -u[0]], u, [1.0]])
        residual = -(n**2) * np.diff(padded, 2) + (u**3 - u) / 2
        diagonal = 2 * n**2 + (3 * u**2 - 1) / 2
        diagonal[0] += 0.0 if on_a_node else n**2
        links = np.full(u.size, -(n**2))
        u -= solve_banded((1, 1), [links, diagonal, links], residual)
    u = np.concatenate([-u[::-1], [0.0] if on_a_node else [], u])
    diagonal, links = 2 * n**2 + (3 * u**2 - 1) / 2, np.full(u.size - 1, -(n**2))
    return float(eigvalsh_tridiagonal(diagonal, links, select="i", select_range=(0, 0))[0])


def main() -> None:
    print("| Nodes per width | Between nodes | On a node | The law, flat | The law, curved |")
    print("|---|---|---|---|---|")
    for n in 0.8, 0.9, 1.0, 1.25, 1.5, 1.75:
        values = flat_eigenvalue(n, False), flat_eigenvalue(n, True)
        laws = BOUNDS.flat_pinning * pinning_law(n), pinning_law(n)
        print(f"| {n} | {' | '.join(f'{value:.1e}' for value in (*values, *laws))} |")


if __name__ == "__main__":
    main()
