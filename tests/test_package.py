"""The wheel, used from outside the checkout, and what the project says of itself."""

import os
import zipfile

from common import ROOT, call

import fe_nlac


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
    written, source = tmp_path / "four_drops.toml", ROOT / "demos/four_drops.toml"
    assert written.read_bytes() == source.read_bytes()


def test_the_citation_has_this_version():
    assert f"\nversion: {fe_nlac.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
