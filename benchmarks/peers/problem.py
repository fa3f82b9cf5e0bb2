"""The four drops for the peers, which import nothing of fe-nlac. Each is run as a script."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np

GAMMA1, GAMMA2, SPACING = 0.02, 100.0, 1 / 256
TIMES = 0.08, 0.4, 2.4, 3.2, 8.0


def start(x: Any, y: Any) -> Any:
    r = np.hypot(abs(x - 0.5) - 0.21, abs(y - 0.5) - 0.21)
    return np.where(r <= 0.19, 1, np.maximum(0, np.tanh((0.21 - r) / 0.01)))


def force(phi: Any) -> Any:
    return 2 * GAMMA2 * phi * (1 - phi) * (1 - 2 * phi)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser()
    parser.add_argument("variant")
    parser.add_argument("step", type=float)
    parser.add_argument("out", help="a .npz file for the snapshots, and each step's seconds")
    parser.add_argument("--cells", type=int, default=256, help="128 makes a symmetric quarter")
    parser.add_argument("--end", type=float, default=TIMES[-1])
    return parser.parse_args()


def march(asked: argparse.Namespace, step: Callable[[], Any], saves: bool = True) -> None:
    """The first step, which compiles and allocates, is left out of the time."""
    kept, clocks = [], []
    for count in range(1, round(asked.end / asked.step) + 1):
        phi = step()
        clocks.append(time.perf_counter())
        if any(count == round(moment / asked.step) for moment in TIMES):
            kept.append(np.array(phi))
    if saves:
        np.savez(asked.out, snapshots=kept, seconds=np.diff(clocks))
