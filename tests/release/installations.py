"""Other versions of dgdnet, each in an environment of its own that shares this one's libraries."""

import sys
import sysconfig
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.deploy.engine import call, works
from tests.paths import ROOT

RELEASED_COMMIT = "a3b4f50776618000c56186c1ab7ee8ce427202de"


class Installation(NamedTuple):
    source: Path
    python: Path


def install(source, environment):
    call(sys.executable, "-m", "venv", "--without-pip", environment)
    python = environment / "bin" / "python"
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", source)
    packages = Path(call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    # A folder that is added in this way brings its libraries, but not its editable install of the checkout.
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    imported = call(python, "-P", "-c", "import dgdnet, dgdnet_agent; print(dgdnet.__file__, dgdnet_agent.__file__)")
    assert imported.count(str(packages)) == 2
    return Installation(source, python)


def install_release(folder):
    if not works("git", "-C", ROOT, "cat-file", "-e", RELEASED_COMMIT):
        pytest.skip(f"the released commit {RELEASED_COMMIT[:7]} is not in this copy's git history")
    source = folder / "source"
    source.mkdir()
    call("git", "-C", ROOT, "archive", "--output", folder / "source.tar", RELEASED_COMMIT)
    call("tar", "-xf", folder / "source.tar", "-C", source)
    return install(source, folder / "environment")
