"""Makes beads.tif and sand.tif, which stand for segmented scans: `python demos/beads.py`.

Their labels are 0 for water, 1 for glass, and 2 for the drops of oil in the beads' widest pores.
"""

from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

WATER, GLASS, OIL = range(3)


def centres(sides: np.ndarray, radius: float, seed: int) -> np.ndarray:
    """Of beads that fill 56% of a repeating box. They start anywhere, and push each other apart."""
    count = round(0.56 * sides.prod() / (4 / 3 * np.pi * radius**3))
    x = np.random.default_rng(seed).uniform(0, sides, (count, 3))
    for _ in range(200):
        apart = (x[:, None] - x + sides / 2) % sides - sides / 2
        distances = np.linalg.norm(apart, axis=2, keepdims=True) + np.eye(count)[..., None]
        x += 0.3 * ((2 * radius - distances).clip(0) * apart / distances).sum(axis=1)
    return x


def ball(shape: tuple[int, ...], centre: np.ndarray, radius: float, repeats: bool) -> np.ndarray:
    offsets = [np.arange(n) + 0.5 - x for n, x in zip(shape, centre, strict=True)]
    if repeats:
        offsets = [(x + len(x) / 2) % len(x) - len(x) / 2 for x in offsets]
    return sum(np.ix_(*(x * x for x in offsets))) < radius**2


def pack(shape: tuple[int, ...] = (108, 108, 144), radius: float = 19, seed: int = 1) -> np.ndarray:
    """By page, row and column."""
    image = np.full(shape, WATER, np.uint8)
    for centre in centres(np.array(shape), radius, seed):
        image[ball(shape, centre, radius, repeats=True)] = GLASS
    return image


def sand(shape: tuple[int, ...] = (40, 40, 56), radius: float = 7.5) -> np.ndarray:
    """Small grains that are cemented by a layer of 0.7 voxels, which narrows the throats."""
    grains = (ball(shape, x, radius + 0.7, True) for x in centres(np.array(shape), radius, 1))
    return np.where(np.any([*grains], axis=0), GLASS, WATER).astype(np.uint8)


def with_oil(image: np.ndarray, count: int = 12) -> np.ndarray:
    """Each drop is a little wider than its pore, and keeps clear of the faces and the others."""
    image, room = image.copy(), ndimage.distance_transform_edt(np.pad(image == WATER, 1))
    room = room[1:-1, 1:-1, 1:-1]
    for _ in range(count):
        centre, radius = np.add(np.unravel_index(room.argmax(), room.shape), 0.5), room.max() + 2
        image[ball(image.shape, centre, radius, repeats=False) & (image == WATER)] = OIL
        room[ball(image.shape, centre, radius + 27, repeats=False)] = 0
    return image


if __name__ == "__main__":
    for name, image in {"beads": with_oil(pack()), "sand": sand()}.items():
        path = Path(__file__).with_name(f"{name}.tif")
        tifffile.imwrite(path, image, compression="zlib", photometric="minisblack")
        print(f"Wrote {path}")
