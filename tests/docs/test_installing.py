"""The package as a user installs it, outside the checkout."""

import subprocess
import sys

import pytest

from dgdnet_deploy import source_tree
from tests.deploy.engine import call
from tests.deploy.generating import EXAMPLE
from tests.paths import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]


def test_a_wheel_a_git_url_and_a_bundles_archive_each_install_and_work(tmp_path):
    environment, work = tmp_path / "environment", tmp_path / "work"
    call(sys.executable, "-m", "venv", environment)
    pip, dgdnet = environment / "bin" / "pip", environment / "bin" / "dgdnet"
    call(pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    (tmp_path / "dgdnet.tar.gz").write_bytes(source_tree.archive())
    work.mkdir()
    for name in ("agent", "protocol", "coordinator", "data", "deploy", "optim"):
        (work / f"{name}.py").write_text("raise SystemExit('not ours')")

    for origin in (f"git+{ROOT.as_uri()}", tmp_path / "dgdnet.tar.gz", *tmp_path.glob("*.whl")):
        subprocess.run([pip, "uninstall", "--quiet", "--yes", "dgdnet"], check=True, capture_output=True)
        call(pip, "install", origin)
        errors = next(line for line in call(dgdnet, "demo", cwd=work).splitlines() if line.startswith("worst error"))
        assert float(errors.split()[-1]) < 1e-6

    call(dgdnet, "deploy", "compose", EXAMPLE / "run.toml", "--out", "cluster", cwd=work)
    image = work / "cluster" / "image"
    carried = {path.relative_to(image).as_posix(): path.read_bytes() for path in image.rglob("*") if path.is_file()}
    assert carried == source_tree.files()
