"""Makes a label map of grains with voids, and its table: `python demos/polycrystal.py`.

The label 0 is the voids. Each grain has an orientation at random, and a boundary between two that
differ by under 15° is slow, as a low-angle boundary is.
"""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy import spatial


def label_map(side: int = 200, grains: int = 120, voids: int = 30, seed: int = 2) -> np.ndarray:
    rng, pixels = np.random.default_rng(seed), np.indices((side, side)).T + 0.5
    labels = 1 + spatial.KDTree(rng.uniform(0, side, (grains, 2))).query(pixels)[1]
    is_void = spatial.KDTree(rng.uniform(0, side, (voids, 2))).query(pixels)[0] < 3.5
    return np.where(is_void, 0, labels).astype(np.uint8)


def table(grains: int = 120, seed: int = 2) -> str:
    """Of all such pairs, since grains that are apart now may meet later."""
    turns = np.random.default_rng(seed).uniform(0, 90, grains)
    angles = abs((turns[:, None] - turns + 45) % 90 - 45)
    slow = np.argwhere(np.triu(angles < 15, 1))
    rows = (f"{a + 1},{b + 1},{max(0.01, (angles[a, b] / 15) ** 4):.2g}\n" for a, b in slow)
    return "a,b,mobility\n" + "".join(rows)


if __name__ == "__main__":
    Image.fromarray(label_map()).save(path := Path(__file__).with_suffix(".png"))
    path.with_suffix(".csv").write_text(table())
    print(f"Wrote {path} and its table")
