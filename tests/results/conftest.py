"""A run that was stopped half way."""

import shutil

import pytest
from resuming import CASE, stopped


@pytest.fixture(scope="module")
def half_done(tmp_path_factory):
    return stopped(CASE, tmp_path_factory.mktemp("half"), 5)


@pytest.fixture
def folder(half_done, tmp_path):
    return shutil.copytree(half_done, tmp_path / "moved é & more")
