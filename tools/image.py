"""Builds the image, or runs the manual's commands in it: `image.py build [OPTION ...]`, `test`.

It takes the first of docker, podman and buildah that works, or the one that ENGINE names.
"""

import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from pages import ROOT, blocks, follow, script

import fe_nlac
from fe_nlac.version import commit

NAME, USER = "fe-nlac", "4321:4321"
PAGES = [f"docs/{name}.md" for name in ("equilibria", "pores", "phases", "export", "figures")]
# The results that are compared with the host's, and that need no compiling.
COMPARED = "runs/mine/runs/sessile", "runs/four_drops"
LIST_COMPILED = 'find "$HOME" -name "*.nbc" -o -name "*.so" | sort | xargs sha256sum'


def engine() -> str:
    for name in (
        [os.environ["ENGINE"]] if os.environ.get("ENGINE") else ["docker", "podman", "buildah"]
    ):
        if (
            shutil.which(name)
            and not subprocess.run([name, "info"], capture_output=True).returncode
        ):
            return name
    sys.exit("No container engine answers. Start Docker, or install podman or buildah.")


def _limits() -> list[str]:
    """Buildah would ask for more files and processes than it may have inside a container."""
    kinds = {"nofile": resource.RLIMIT_NOFILE, "nproc": resource.RLIMIT_NPROC}
    hard = {name: resource.getrlimit(kind)[1] for name, kind in kinds.items()}
    return [f"--ulimit={name}={most if 0 < most < 4096 else 4096}" for name, most in hard.items()]


def build(*options: str) -> None:
    words = [
        name := engine(),
        "build",
        "--tag",
        NAME,
        f"--build-arg=FE_NLAC_COMMIT={commit() or ''}",
    ]
    if name == "buildah":
        words += ["--layers", "--isolation=chroot", *_limits()]
    sys.exit(subprocess.run([*words, *options, "."], cwd=ROOT).returncode)


def in_image(commands: str, folder: Path) -> None:
    """Run shell commands as a user that the image does not know, with the folder as /data."""
    options, shell = ["--user", USER, "--volume", f"{folder}:/data:z"], ["bash", "-ec", commands]
    if (name := engine()) != "buildah":
        options += ["--rm", "--init", "--network=none", "--shm-size=1g"]
        status = subprocess.run([name, "run", *options, NAME, *shell]).returncode
    else:
        words = [name, "from", "--pull-never", *_limits(), NAME]
        container = subprocess.check_output(words, text=True).strip()
        try:
            words = [name, "run", "--isolation=chroot", *options, container, *shell]
            status = subprocess.run(words).returncode
        finally:
            subprocess.run([name, "rm", container], stdout=subprocess.DEVNULL)
    if status:
        sys.exit(f"These commands failed in the image:\n{commands}")


def _without_venv(steps: list[tuple[str, str]]) -> str:
    """Files are left open to all, so that the host's user can remove them."""
    return "(umask 0\n" + script(steps).replace("source .venv/bin/activate", "") + ")\n"


def test() -> None:
    page = (ROOT / "docs/docker.md").read_text("utf-8")
    four_drops = "".join(f"{line}\n" for line in re.findall(r"(?m)^in_image (.*)", page))
    first = [("sh", "source .venv/bin/activate\n" + four_drops), *blocks("README.md")[1:]]
    with tempfile.TemporaryDirectory() as scratch:
        image, host = Path(scratch, "image"), Path(scratch, "host")
        for folder in image, host:
            folder.mkdir()
            folder.chmod(0o777)
        around = f"{LIST_COMPILED} > before\n{_without_venv(first)}{LIST_COMPILED} | diff before -"
        in_image(around, image)
        if (done := follow(first, host)).returncode:
            sys.exit(f"The same commands failed on the host:\n{done.stderr}")
        for name in COMPARED:
            _compare(name, fe_nlac.load(image / name), fe_nlac.load(host / name))
        for name in PAGES:
            in_image(_without_venv(blocks(name)), image)
        in_image("fe-nlac doctor", image)
        kept = ROOT / "runs/image"
        shutil.copytree(image / "runs", kept, dirs_exist_ok=True)
    print(f"The image passes. Its results and pictures are in {kept}.")


def _compare(name: str, ours: fe_nlac.Result, hosts: fe_nlac.Result) -> None:
    gaps = [abs(ours.snapshot(t)["phi"] - hosts.snapshot(t)["phi"]).max() for t in hosts.times]
    for column in "volume", "energy", "multiplier":
        last, expected = (result.diagnostics[column][-1] for result in (ours, hosts))
        gaps.append(abs(last / expected - 1))
    print(
        f"{name}, by commit {ours.info['versions']['commit']}: {np.max(gaps):.1e} from the host's"
    )
    if not np.max(gaps) < 1e-8:
        sys.exit("That is more than 1e-8. If the code has changed since, run `make image` again.")
    if not (ours.folder / "snapshots.png").exists():
        sys.exit(f"{name} has no picture.")


if __name__ == "__main__":
    {"build": build, "test": test}[sys.argv[1]](*sys.argv[2:])
