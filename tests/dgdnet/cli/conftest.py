import shutil

import pytest

from tests.paths import ROOT


@pytest.fixture
def case(tmp_path, monkeypatch):
    """Work in an empty folder. A call copies a folder of tests/dgdnet/cases into it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    return lambda name: shutil.copytree(ROOT / "tests" / "dgdnet" / "cases" / name, tmp_path, dirs_exist_ok=True)
