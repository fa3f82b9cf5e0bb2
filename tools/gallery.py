"""Runs the demos as a user would, and renews their pictures in docs/gallery: `make gallery`.

Names as arguments choose some of them.
"""

import shlex
import subprocess
import sys
import time
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
WIDTH = 1400


def case(name: str, options: str = "") -> str:
    run = f"mpirun -n 2 fe-nlac run demos/{name}.toml --overwrite --quiet {options}"
    return f"{run} && fe-nlac plot runs/{name}"


# Each demo's command, and the pictures that it leaves in runs/NAME.
DEMOS = {
    "four_drops": (case("four_drops", "--set time.tolerance=1e-3"), "snapshots"),
    "constraints": ("python demos/constraints.py", "snapshots curves"),
    "ripening": ("python demos/ripening.py", "snapshots growth"),
    **{n: (case(n), "snapshots") for n in ("grooves", "porous", "dumbbell", "sphere", "picture")},
    "own_loop": ("mpirun -n 2 python demos/own_loop.py", "channel"),
}


def shrink(source: Path, target: Path) -> None:
    """To a page's width and a palette, which takes a fifth of the bytes."""
    with Image.open(source) as picture:
        size = WIDTH, round(picture.height * WIDTH / picture.width)
        small = picture.convert("RGB").resize(size, Image.Resampling.LANCZOS)
    small.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(target, optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or DEMOS:
        (command, pictures), began = DEMOS[name], time.perf_counter()
        for part in command.split(" && "):
            subprocess.run(shlex.split(part), cwd=ROOT, check=True)
        print(f"{name} took {time.perf_counter() - began:.0f} s", flush=True)
        for picture in pictures.split():
            shrink(ROOT / f"runs/{name}/{picture}.png", ROOT / f"docs/gallery/{name}_{picture}.png")
