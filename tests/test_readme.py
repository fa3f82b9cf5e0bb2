"""The commands of the README run as they stand."""

import re
import subprocess

from common import ROOT
from pages import blocks, follow

import fe_nlac
from fe_nlac.case.files import case_as_written


def test_the_readme(tmp_path):
    (_, first), *others = blocks("README.md")
    # The second is what runs this test.
    assert [line.split("#")[0].strip() for line in first.splitlines()] == ["make demo", "make test"]
    subprocess.run(["make", "demo", f"OUT={tmp_path}/demo"], cwd=ROOT, check=True)
    assert fe_nlac.drops(tmp_path / "demo", times=[0, 8])["drop"].tolist() == [1, 2, 3, 4, 1]
    done = follow(others, tmp_path)
    assert done.returncode == 0, done.stderr
    assert "time,volume,area,pressure" in done.stdout
    assert len([*tmp_path.glob("demo/*.png"), *tmp_path.glob("runs/mine/runs/sessile/*.png")]) == 4
    (shown,) = re.findall(r"(?s)```toml\n(.*?)```", (ROOT / "README.md").read_text("utf-8"))
    written = fe_nlac.read_case(tmp_path / "runs/mine/sessile.toml")
    assert case_as_written(shown, tmp_path) == written
