"""Make `.venv` from the pinned requirements; with `--lock`, pin them anew.

This runs before anything is installed, so it keeps to the standard library of Python 3.6.
"""

import hashlib
import os
import platform
import shlex
import shutil
import site
import subprocess
import sys
from pathlib import Path
from typing import Optional

ROOT = Path(__file__).resolve().parent.parent
PINS = ROOT / "requirements"
TOOLS = ROOT / ".tools"
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
STAMP = VENV / "fe-nlac.stamp"
BORROWED = "fenicsx.pth"

NO_WHEEL = """\
The DOLFINx wheel needs x86-64 Linux with glibc 2.34 or later, and this is {}.
So only the finite-difference backend is set up: space.backend = "fd". For finite elements, get
DOLFINx 0.11 in one of these ways, delete .venv, and run make again in that environment:
  conda create -n fenicsx -c conda-forge fenics-dolfinx=0.11 mpich && conda activate fenicsx
  docker run -it -v "$PWD":/src -w /src dolfinx/dolfinx:v0.11.0"""

TRY_DOLFINX = """
import os, sys
cure = "If PYTHONPATH leads to another DOLFINx, unset it or unload its module, and run make again."
try:
    from mpi4py import MPI
    import dolfinx, petsc4py
except Exception as error:
    sys.exit("%s: %s\\n%s" % (type(error).__name__, error, cure * ("PYTHONPATH" in os.environ)))
if not dolfinx.__version__.startswith("0.11."):
    found = dolfinx.__version__, os.path.dirname(dolfinx.__file__), cure
    sys.exit("fe-nlac needs DOLFINx 0.11, and Python finds %s first, in %s.\\n%s" % found)
sys.exit(sys.version_info < (3, 11))
"""


def output(*command: object) -> Optional[str]:
    """What the command prints, or None if it fails."""
    done = subprocess.run(
        [str(word) for word in command], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    return done.stdout.decode().strip() if done.returncode == 0 else None


def call(*command: object, failure: str) -> None:
    if subprocess.call([str(word) for word in command], cwd=str(ROOT)) != 0:
        sys.exit(failure)


def find_uv() -> str:
    """The pinned uv, installed into `.tools` by pip; failing that, the machine's own."""
    own = TOOLS / "bin" / "uv"
    if not own.exists():
        pip = [sys.executable, "-m", "pip"]
        if output(*pip, "--version") is None:
            output(sys.executable, "-m", "venv", TOOLS / "pip")
            pip[0] = str(TOOLS / "pip" / "bin" / "python")
        if Path(pip[0]).exists():
            output(*pip, "install", "--upgrade", "--target", TOOLS, "-r", PINS / "uv.txt")
    found = str(own) if own.exists() else shutil.which("uv")
    if found is None:
        sys.exit(
            "uv could not be installed. That takes a network, and a Python with pip or venv\n"
            "(on Debian or Ubuntu: apt install python3-venv). A uv on the PATH serves too."
        )
    return found


def has_own_dolfinx() -> bool:
    """Whether this Python, unless it is that of `.venv`, has a DOLFINx that serves."""
    ours = Path(sys.prefix).resolve() == VENV.resolve()
    return not ours and output(sys.executable, "-c", TRY_DOLFINX) is not None


def borrow_dolfinx() -> None:
    """Let `.venv` see this Python's packages, behind its own, and this Python's MPI."""
    print("Using the DOLFINx of " + sys.executable)
    lines = ["import site; site.addsitedir({!r})".format(path) for path in site.getsitepackages()]
    if any(Path(sys.prefix, "lib").glob("libmpi.*")):
        # mpi4py would look for the library under `.venv`.
        library = str(Path(sys.prefix, "lib"))
        lines.append("import os; os.environ.setdefault('MPI4PY_LIBMPI', {!r})".format(library))
    (next(VENV.glob("lib/*/site-packages")) / BORROWED).write_text("\n".join(lines) + "\n")
    theirs, ours = Path(sys.prefix, "bin", "mpirun"), VENV / "bin" / "mpirun"
    if theirs.exists():
        ours.write_text('#!/bin/sh\nexec {} "$@"\n'.format(shlex.quote(str(theirs))))
        ours.chmod(0o755)


def wheel_exists() -> bool:
    libc = (output("getconf", "GNU_LIBC_VERSION") if sys.platform == "linux" else None) or "none 0"
    version = tuple(int(part) for part in libc.split()[1].split(".")[:2])
    return platform.machine() == "x86_64" and version >= (2, 34)


def is_borrowed() -> bool:
    return any(VENV.glob("lib/*/site-packages/" + BORROWED))


def require_compiler() -> None:
    compiler = shlex.split(os.environ.get("CC") or "cc")[0]
    if shutil.which(compiler) is None:
        sys.exit(
            "A C compiler is missing: FEniCSx compiles its forms with one.\n"
            "On Debian or Ubuntu: apt install gcc libc6-dev"
        )


def require_headers() -> None:
    folder = output(PYTHON, "-c", "import sysconfig; print(sysconfig.get_path('include'))")
    if not (Path(folder or "") / "Python.h").exists():
        sys.exit(
            "Python's C headers are missing: FEniCSx compiles its forms against them.\n"
            "On Debian or Ubuntu: apt install python3-dev"
        )


def fingerprint() -> str:
    digest = hashlib.sha256(str(ROOT).encode())
    for path in [Path(__file__), ROOT / "pyproject.toml", *sorted(PINS.glob("*.txt"))]:
        digest.update(path.read_bytes())
    return digest.hexdigest()


def make_venv(uv: str, python: Optional[str]) -> None:
    version = (ROOT / ".python-version").read_text().strip()
    if python is None:
        # The pins hold for 3.13 too, and a download may be impossible.
        wanted = [version, "3.13"]
        each = (output(uv, "python", "find", "--no-project", "--system", one) for one in wanted)
        found = next(filter(None, each), None)
        if found is None and (3, 12) <= sys.version_info < (3, 14):  # It may be off the PATH.
            found = sys.executable
        # Through a link, a Python that has been moved would not find its own library.
        python = os.path.realpath(found) if found else version
    call(
        *(uv, "venv", "--allow-existing", "--python", python, VENV),
        failure="Neither Python {0} nor 3.13 was found, and uv could not download one.\n"
        "Install Python {0}, then run make again.".format(version),
    )


def set_up() -> None:
    # An existing `.venv` keeps the DOLFINx that it was made with.
    borrows = is_borrowed() if PYTHON.exists() else has_own_dolfinx()
    has_fem = borrows or wheel_exists()
    if has_fem:
        require_compiler()
    else:
        print(NO_WHEEL.format(platform.platform()), file=sys.stderr)
    if PYTHON.exists() and STAMP.exists() and STAMP.read_text() == fingerprint():
        return
    uv = find_uv()
    if not PYTHON.exists():
        make_venv(uv, sys.executable if borrows else None)
        if borrows:
            borrow_dolfinx()
    if has_fem:
        require_headers()
    pins = ["base", "build", "dev"] + (["fenicsx"] if has_fem and not borrows else [])
    install = (uv, "pip", "install", "--python", PYTHON, "--compile-bytecode")
    failure = "The packages could not be installed. Check the network, then run make again."
    files = ["--requirements={}.txt".format(Path("requirements", name)) for name in pins]
    call(*install, "--require-hashes", *files, failure=failure)
    call(*install, "--no-deps", "--no-build-isolation", "--editable", ".", failure=failure)
    output(PYTHON, "-m", "compileall", ROOT / "fe_nlac")
    if has_fem:
        broken = "DOLFINx does not load in .venv, for the reason above. See docs/install.md."
        call(PYTHON, "-c", TRY_DOLFINX, failure=broken)
    STAMP.write_text(fingerprint())
    print("Ready. `source .venv/bin/activate` puts its commands on the PATH.")


def set_up_peers() -> None:
    """The tools that the benchmarks race against, apart from our own packages."""
    uv, peers = find_uv(), VENV / "peers"
    failure = "The peers could not be installed. Check the network, then run make again."
    call(uv, "venv", "--allow-existing", "--python", PYTHON, peers, failure=failure)
    call(
        *(uv, "pip", "install", "--python", peers / "bin/python", "--compile-bytecode"),
        *("--require-hashes", "--requirements=requirements/peers.txt"),
        failure=failure,
    )


def set_up_lowest() -> None:
    """The lowest versions that `pyproject.toml` allows, apart from the pinned ones."""
    uv, lowest = find_uv(), VENV / "lowest"
    failure = "The lowest versions could not be installed, for the reason above."
    call(uv, "venv", "--clear", "--python", PYTHON, lowest, failure=failure)
    install = (uv, "pip", "install", "--python", lowest / "bin/python", "--compile-bytecode")
    call(*install, "--resolution=lowest-direct", "--editable", ".[fenicsx]", failure=failure)
    call(*install, "--group=dev", "--group=build", failure=failure)


def lock() -> None:
    """Pin each set, in agreement with those before it. Delete a file to upgrade its pins."""
    uv = shutil.which("uv") or find_uv()
    base = "--constraints=requirements/base.txt"
    sets = [
        ("base", ["pyproject.toml"]),
        ("fenicsx", ["pyproject.toml", "--extra=fenicsx", base]),
        ("build", ["--group=build", base]),
        ("dev", ["--group=dev", base, "--constraints=requirements/build.txt"]),
        ("uv", ["--group=uv"]),
        ("peers", ["--group=peers"]),
    ]
    for name, source in sets:
        if name == "fenicsx":
            pinned = (PINS / "base.txt").read_text().splitlines()
            source += ["--no-emit-package=" + pin.split("==")[0] for pin in pinned if "==" in pin]
        call(
            *(uv, "pip", "compile", "--quiet", "--universal", "--python-version=3.11"),
            *("--generate-hashes", "--no-header", "--no-annotate", *source),
            "--output-file=requirements/{}.txt".format(name),
            failure="The requirements '{}' do not resolve.".format(name),
        )


if __name__ == "__main__":
    jobs = {"--lock": lock, "--peers": set_up_peers, "--lowest": set_up_lowest}
    jobs.get("".join(sys.argv[1:]), set_up)()
