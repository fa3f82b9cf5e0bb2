"""Runs the demos as a user would, and renews their pictures in docs/gallery: `make gallery`.

Names as arguments choose some of them.
"""

import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pages import ROOT, blocks, follow
from PIL import Image

WIDTH = 1050


# The options of `plot` for the demos in SI, or of half a drop.
VIEWS = {
    name: {"unit": "mm"}
    for name in [
        "lens",
        "fibre",
        "pillars",
        "chip",
        "spheres",
        "particle",
        "pendant",
        "bridge",
        "stripes",
        "trapped",
    ]
}
VIEWS |= {"tilted": {"unit": "mm", "mirror": "ymax"}}


def plot(name: str, times: str = "") -> str:
    options = VIEWS.get(name, {}) | ({"times": times} if times else {})
    return f"fe-nlac plot runs/{name}" + "".join(f" --{key} {x}" for key, x in options.items())


def case(name: str, options: str = "", times: str = "", command: str = "run") -> str:
    run = f"mpirun -n 2 fe-nlac {command} demos/{name}.toml --overwrite --quiet {options}"
    return f"{run} && {plot(name, times)}"


def at_rest(name: str) -> str:
    """The picture is of the last state alone."""
    figure = f"fe_nlac.plot_snapshots('runs/{name}', times=['last'], **{VIEWS.get(name, {})})"
    settle = f"mpirun -n 2 fe-nlac settle demos/{name}.toml --overwrite --quiet"
    return f"{settle} && python -c \"import fe_nlac; {figure}.savefig('runs/{name}/rest.png')\""


def to_its_limit(name: str, over: str) -> str:
    limit = f"mpirun -n 2 fe-nlac limit demos/{name}.toml --over '{over}' --out runs/{name}"
    return f"{limit} --overwrite && {plot(name)}"


# Each demo's command, and the pictures that it leaves in runs/NAME.
DEMOS = {
    **{n: (at_rest(n), "rest") for n in ("kelvin", "weaire_phelan", "tiling", "lens", "foam")},
    **{n: (at_rest(n), "rest") for n in ("fibre", "pillars", "chip", "tilted")},
    "spheres": (to_its_limit("spheres", "definitions.gap=[1e-4, 8e-4]"), "snapshots"),
    "particle": (to_its_limit("particle", "definitions.density=[2500, 16000]"), "snapshots"),
    "grains": (case("grains", times="0 0.004 0.01"), "snapshots"),
    "pendant": (case("pendant", times="0 1.5 3 3.4 3.45 3.6"), "snapshots"),
    "bridge": (case("bridge", times="0 0.1 0.6 0.74 0.76 0.8"), "snapshots"),
    "stripes": (case("stripes", times="0 0.3"), "snapshots"),
    "rupture": ("python demos/sweeps.py rupture", "snapshots force"),
    "hysteresis": ("python demos/sweeps.py hysteresis", "snapshots angles"),
    "trapped": (case("trapped", command="settle"), "snapshots"),
    "polycrystal": (case("polycrystal"), "snapshots curves"),
    "drainage": ("python demos/sweeps.py drainage", "snapshots pressure"),
    "four_drops": (case("four_drops", "--set time.tolerance=1e-3"), "snapshots"),
    "constraints": ("python demos/constraints.py", "snapshots curves"),
    "ripening": ("python demos/ripening.py", "snapshots growth"),
    **{n: (case(n), "snapshots") for n in ("grooves", "porous", "dumbbell", "picture")},
    "sphere": (case("sphere", times="0.03 0.05 0.1 0.25 0.7 2"), "snapshots"),
    "own_loop": ("mpirun -n 2 python demos/own_loop.py", "channel"),
    "wulff": ("mpirun -n 2 python demos/wulff.py", "shape"),
}
# The pictures that following a page of the manual leaves in runs/PAGE.
PAGES = {
    "tutorial": {
        "water": "water/snapshots.png",
        "snapshots": "fibres/snapshots.png",
        "areas": "areas.png",
    },
    "figures": {
        "outlines": "runs/sessile_sweep/snapshots.png",
        "mirrored": "runs/tilted/snapshots.png",
    },
}


def shrink(source: Path, target: Path) -> None:
    with Image.open(source) as picture:
        small = picture.convert("RGB")
    small.thumbnail((WIDTH, 10 * WIDTH), Image.Resampling.LANCZOS)
    if source.stem != "rest":  # Shaded cells of many colours need more than a palette has.
        small = small.quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(target, optimize=True)


def of_page(page: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        follow(blocks(f"docs/{page}.md"), Path(folder)).check_returncode()
        for name, picture in PAGES[page].items():
            shrink(Path(folder, "runs", page, picture), ROOT / f"docs/gallery/{page}_{name}.png")


if __name__ == "__main__":
    for name in sys.argv[1:] or [*DEMOS, *PAGES]:
        if name in PAGES:
            of_page(name)
            continue
        (command, pictures), began = DEMOS[name], time.perf_counter()
        for part in command.split(" && "):
            subprocess.run(shlex.split(part), cwd=ROOT, check=True)
        print(f"{name} took {time.perf_counter() - began:.0f} s", flush=True)
        for picture in pictures.split():
            shrink(ROOT / f"runs/{name}/{picture}.png", ROOT / f"docs/gallery/{name}_{picture}.png")
