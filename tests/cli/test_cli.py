"""The installed command."""

import os
import pty
import re
import subprocess
from contextlib import suppress

import pytest
from common import ROOT, assert_refused, call, command, lopsided, write_case

import fe_nlac


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("demos/*.toml")))
def test_each_bundled_case_is_written_and_runs(tmp_path, name):
    assert call("new", name, cwd=tmp_path).returncode == 0
    assert (tmp_path / f"{name}.toml").read_text("utf-8").startswith("# ")
    case = fe_nlac.read_case(tmp_path / f"{name}.toml")
    method, end = ("sav", 2e-5) if case.phases or case.initial.cells else ("eq", 2e-3)
    changes = f"--set=time.end={end}", "--set", "output.times=[]", f"--set=scheme.method={method}"
    if case.time is None:
        changes += "--set", "time.tolerance=1e-2"
    for solid in (name for name, own in (case.solids or {}).items() if own.free):
        changes += "--set", f"solids.{solid}.free=[]", "--set", f"solids.{solid}.load=[0, 0, 0]"
    if name == "trapped":
        changes += "--set", "domain.crop=[[0, 60], [0, 90], [0, 40]]"
    done = call("run", f"{name}.toml", *changes, "--quiet", cwd=tmp_path)
    if name == "particle":  # So soon, its level surface still bears a pressure.
        done.stderr = re.sub("warning: Much of the interface is nearly a cyl.*\n", "", done.stderr)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    result = fe_nlac.load(tmp_path / "runs" / name)
    assert (result.case.scheme.method, result.times) == (method, [0, end])
    assert result.diagnostics["energy"][-1] < result.diagnostics["energy"][0]


def test_new_keeps_an_existing_file_and_lists_the_cases(tmp_path):
    (tmp_path / "four_drops.toml").write_text("mine")
    assert_refused(call("new", "four_drops", cwd=tmp_path), "exists")
    assert (tmp_path / "four_drops.toml").read_text() == "mine"
    assert_refused(call("new", "five_drops", cwd=tmp_path), "four_drops", "refinement")


def test_check_describes_the_case_and_writes_nothing(tmp_path):
    done = call("check", ROOT / "demos/four_drops.toml", cwd=tmp_path)
    facts = {line[:17].strip(): line[17:] for line in done.stdout.splitlines()}
    assert (facts["width"], facts["cells per width"]) == ("0.01", "2.56")
    assert (facts["unknowns"], facts["boundaries"]) == ("66049", "xmin, xmax, ymin, ymax, all")
    assert "GB" in facts["memory"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ([], "--help"),
        (["run", "a.toml", "--frobnicate"], "--frobnicate"),
        (["run", "a.toml", "--resume", "--overwrite"], "but not both"),
        (["run", "absent.toml"], "absent.toml cannot be read"),
        (["run", "a.toml", "--set", "scheme.c0=1"], "scheme.c0"),
        (["check", "a.toml", "--set", "initial.expression=sqrt(-x)"], "initial.expression"),
    ],
)
def test_bad_input(tmp_path, arguments, phrase):
    write_case(tmp_path / "a.toml")
    assert_refused(call(*arguments, cwd=tmp_path), phrase)


def test_without_dolfinx_run_says_how_to_get_it(tmp_path):
    script = "import sys; sys.modules['dolfinx'] = None; import fe_nlac.__main__"
    case = write_case(tmp_path / "a.toml")
    done = call("-c", script, "run", case, program="python", cwd=tmp_path)
    assert_refused(done, "fenicsx", "conda", "Docker")


def test_help_and_version_load_no_numerical_library():
    done = call("-X", "importtime", "-m", "fe_nlac", "--help", program="python")
    assert "check" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "pydantic", "mpi4py"))
    assert call("--version").stdout == f"fe-nlac {fe_nlac.__version__}\n"


def test_a_log_gets_a_few_plain_lines(tmp_path):
    done = call("run", write_case(tmp_path / "a.toml", lopsided(time__end=40)), cwd=tmp_path)
    assert done.stdout == ""
    assert 3 <= len(done.stderr.splitlines()) <= 14
    assert "\x1b" not in done.stderr
    assert all(word in done.stderr for word in ("t = 40", "energy", "volume drift", "left"))


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_terminal_gets_a_bar(tmp_path, ranks):
    ours, theirs = pty.openpty()
    words = command("run", write_case(tmp_path / "a.toml"), ranks=ranks)
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "PYTHONUTF8": "1"}
    shown = b""
    with subprocess.Popen(words, stderr=theirs, cwd=tmp_path, env=environment):
        os.close(theirs)
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert "━" in shown.decode()
    assert "volume drift" in shown.decode()


def test_a_run_outlives_the_terminal_of_its_bar(tmp_path):
    ours, theirs = pty.openpty()
    words = command("run", write_case(tmp_path / "a.toml", lopsided(time__end=60)))
    with subprocess.Popen(words, stderr=theirs, cwd=tmp_path, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        shown = b""
        while b"energy" not in shown:
            shown += os.read(ours, 4096)
        os.close(ours)
    assert fe_nlac.load(tmp_path / "runs/a").status == "finished"
