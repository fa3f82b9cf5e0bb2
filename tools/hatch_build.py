"""Hatchling's build hook, which writes the commit into a wheel or a source archive."""

import os
import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CommitHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        module = runpy.run_path(str(Path(self.root, "fe_nlac/version.py")))
        name = f"fe_nlac/{module['COMMIT_FILE']}"
        # An editable install asks its clone at each run, and a source archive has the file already.
        if version == "editable" or Path(self.root, name).exists():
            return
        commit = os.environ.get("FE_NLAC_COMMIT") or module["commit"]()
        (file := Path(self._folder.name, "commit")).write_text(commit or "", "utf-8")
        build_data["force_include"][str(file)] = name

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()
