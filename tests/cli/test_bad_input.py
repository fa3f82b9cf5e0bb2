"""Bad input, on one rank and on two, under a cap on time and memory."""

import json
import resource
import struct
import zlib

import numpy as np
import pytest
from common import LOPSIDED, ROOT, assert_refused, call, lopsided, write_case

import fe_nlac
from fe_nlac.case import memory
from fe_nlac.case.files import to_toml

CAP = 4 * 10**9
TEXT = to_toml(LOPSIDED)
FILES = {
    "empty.toml": ("", "model is missing"),
    "comma.toml": (TEXT.replace("0.03", "0,03"), "decimal comma"),
    "twice.toml": (TEXT.replace("eta =", "eta = 1\neta ="), "given twice"),
    "quotes.toml": (TEXT.replace('"sav"', "“sav”"), "typographic quotes"),
    "cut.toml": (TEXT[: TEXT.index("cos(2")], "not valid TOML"),
    "binary.toml": ("\x00\x01\x02", "not a text file"),
    "huge.toml": (TEXT + "#" * 5_000_000, "4 MB at most"),
    "nested.toml": ("a = " + "[" * 5000, "not valid TOML"),
    "long.toml": (TEXT.replace("0.38", "0.38" + " + x" * 30_000), "longer than 100000"),
}
SETTINGS = {
    "model.gama1=1": "Did you mean model.gamma1?",
    "model.gamma2=-1": "greater than 0",
    "model.mobility=x - 1": "negative",
    "model.potential=log(phi - 2)": "model.potential",
    "model.source=1 / (x - x)": "model.source is not finite",
    "time.end=nan": "time.end",
    "output.every=1e-9": "100,000 snapshots",
    "output.checkpoint_seconds=-1": "output.checkpoint_seconds",
    "scheme.c0=1": "scheme.c0",
    "initial.expression=9**9**9**9": "overflows",
    "initial.expression=__import__('os')": "unknown function",
    f"initial.expression={'-' * 400}x": "nests more than 250",
    "initial.expression=1 / hypot(x - 1.3, y)": "not finite",
    "initial.expression=1 / hypot(x, y - 0.9)": "not finite",
    "definitions.u=v + u": "depends on itself",
    "domain.cells=[100000, 100000]": "FE_NLAC_MEMORY_GB",
    "domain.cells=[5000, 5000]": "ulimit -v",
    "domain.mesh=absent.msh": "absent.msh",
    "domain.mesh=cut.msh": "cut.msh",
    "domain={mesh='disk.msh', refine=14}": "refine = 14 needs",
    "boundary.lid.contact_angle=50": "boundary.lid",
    "boundary.xmin.contact_angle=200": "at most 180",
    "initial.image=vast.png": "too large",
    "initial.image=large.png": "GB of memory",
    "initial.image=vast.npy": "vast.npy",
    "initial.image=a.toml": "cannot be read",
    "initial.result=.": "not a result folder",
    "solver.petsc.ksp_type=magic": "solver.petsc",
}
TABLE = [
    *((["run", name], phrase) for name, (_, phrase) in FILES.items()),
    *((["run", "a.toml", "--set", setting], phrase) for setting, phrase in SETTINGS.items()),
    (["run", "absent.toml"], "cannot be read"),
    (["run", "/dev/zero"], "4 MB at most"),
    (["run", "a.toml", "--out", "a.toml"], "cannot serve as the result folder"),
    (["run", "a.toml", "--out", "done"], "already holds a result"),
    (["run", "a.toml", "--out", "done", "--resume", "--set", "model.eta=1"], "model.eta was"),
    (["run", "a.toml", "--out", "damaged", "--resume"], "checkpoint is damaged"),
    (["run", "a.toml", "--wall-time", "soon"], "--wall-time"),
    (["run", "a.toml", "--frobnicate"], "--frobnicate"),
    (["plot", "absent"], "not a result folder"),
]


def png_header(side):
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    head = chunk(b"IHDR" + struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + head + chunk(b"IDAT" + zlib.compress(b"\0" * 99))


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bad")
    write_case(folder / "a.toml")
    for name, (text, _) in FILES.items():
        (folder / name).write_text(text, "utf-8")
    mesh = (ROOT / "meshes/disk.msh").read_bytes()
    binary = {"disk.msh": mesh, "cut.msh": mesh[: len(mesh) // 2]}
    binary |= {"vast.png": png_header(50_000), "large.png": png_header(11_000)}
    for name, content in binary.items():
        (folder / name).write_bytes(content)
    with (folder / "vast.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    for name in "done", "damaged":
        fe_nlac.run(LOPSIDED, folder / name, quiet=True)
    next(folder.glob("damaged/checkpoint/*.npz")).write_bytes(b"PK")
    return folder


@pytest.fixture(scope="module", params=[None, 2], ids=["1 rank", "2 ranks"])
def outcomes(request, folder):
    """All rows in one job, which saves starting it for each. So no refusal may leave it unfit."""
    (folder / "table.json").write_text(json.dumps([words for words, _ in TABLE]))
    words = ROOT / "tests/support/mpi_jobs.py", "commands", folder
    done = call(*words, ranks=request.param, program="python", cwd=folder, preexec_fn=capped)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


@pytest.mark.parametrize("row", range(len(TABLE)), ids=[" ".join(w)[:60] for w, _ in TABLE])
def test_it_is_refused_once_by_its_cause(outcomes, folder, row):
    statuses, said = zip(*outcomes[row], strict=True)
    assert set(statuses) == {2}
    said = "".join(said)
    assert (said.count("error:"), "Traceback" in said) == (1, False)
    assert TABLE[row][1] in said
    assert not (folder / "runs").exists()


@pytest.mark.parametrize("ranks", [None, 2])
def test_the_command_itself_exits_with_2(folder, ranks):
    words = "run", "a.toml", "--set", "domain.cells=[5000, 5000]"
    assert_refused(call(*words, ranks=ranks, cwd=folder, preexec_fn=capped), "ulimit -v")


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/memory.limit_in_bytes")],
)
def test_a_jobs_limit_on_memory_counts_and_can_be_overridden(tmp_path, monkeypatch, line, file):
    (tmp_path / "cgroup").write_text(f"5:cpu:/other\n{line}\n")
    (tmp_path / file).parent.mkdir()
    (tmp_path / file).write_text("100000000\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    with pytest.raises(fe_nlac.InputError, match=r"job or container leaves each 0\.1 GB"):
        fe_nlac.Simulation(lopsided(space="fd"))
    monkeypatch.setenv("FE_NLAC_MEMORY_GB", "inf")
    assert fe_nlac.Simulation(lopsided(space="fd")).time == 0
