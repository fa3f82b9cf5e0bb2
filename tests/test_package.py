"""The wheel, used from outside the checkout, and what the project says of itself."""

import os
import subprocess
import zipfile

from common import ROOT, call

import fe_nlac
from fe_nlac import version


def test_the_wheel_stands_alone(tmp_path):
    built = call(
        "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, program="python", cwd=ROOT
    )
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert (tmp_path / "site/fe_nlac/py.typed").exists()
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    script = "import fe_nlac; print(fe_nlac.__file__); import fe_nlac.__main__"
    done = call("-c", script, "new", "four_drops", program="python", cwd=tmp_path, env=environment)
    assert done.stdout.startswith(str(tmp_path))
    assert (tmp_path / "site/fe_nlac/COMMIT").read_text() == (version.commit() or "")
    written, source = tmp_path / "four_drops.toml", ROOT / "demos/four_drops.toml"
    assert written.read_bytes() == source.read_bytes()


def test_the_citation_has_this_version():
    assert f"\nversion: {fe_nlac.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_commit_is_that_of_our_clone_alone(tmp_path, monkeypatch):
    def git(*words):
        identity = "-c", "user.name=test", "-c", "user.email=test@example.org"
        return subprocess.check_output(["git", *identity, *words], cwd=tmp_path, text=True).strip()

    git("init", "--quiet")
    git("commit", "--quiet", "--allow-empty", "--message", "Of the user's own project")
    assert version.checked_out(tmp_path) is None
    (tmp_path / "fe_nlac").mkdir()
    (tmp_path / "fe_nlac/version.py").touch()
    assert version.checked_out(tmp_path) == git("rev-parse", "HEAD") + "-dirty"
    git("add", ".")
    git("commit", "--quiet", "--message", "Ours")
    assert version.checked_out(tmp_path) == (head := git("rev-parse", "HEAD"))
    for change in ["status"], ["pack-refs", "--all"], ["checkout", "--quiet", "--detach"]:
        git(*change)
        with monkeypatch.context() as without_git:
            without_git.setenv("PATH", "")
            assert version.checked_out(tmp_path) == head
