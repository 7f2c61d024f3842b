"""A Docker engine that can pull no image: a base made by debootstrap, and Compose projects on top of it."""

import hashlib
import json
import os
import secrets
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.paths import ROOT
from tests.processes.cluster import free_ports, wait_for

SUITE, PYTHON, PACKAGES = "bookworm", "3.11", "python3,python3-venv,systemd"
LONGEST_S = 900


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=LONGEST_S, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done.stdout


def works(*command):
    return bool(shutil.which(command[0])) and subprocess.run(command, capture_output=True).returncode == 0


def base_image(folder):
    """Debian's Python with the wheels of every dependency, so that the Dockerfile builds without a network."""
    if not works("docker", "info"):
        pytest.skip("no Docker engine answers")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needs = [*project["project"]["dependencies"], *project["build-system"]["requires"]]
    tag = f"dgdnet-test-base:{hashlib.sha256(repr((needs, SUITE, PACKAGES)).encode()).hexdigest()[:12]}"
    if works("docker", "image", "inspect", tag):
        return tag
    if os.geteuid() or not shutil.which("debootstrap"):
        pytest.skip("making the base image needs root and debootstrap")
    call("debootstrap", "--variant=minbase", f"--include={PACKAGES}", SUITE, folder)
    shutil.rmtree(folder / "var/cache/apt/archives")
    for_the_image = ("--python-version", PYTHON, "--only-binary=:all:", "--dest", folder / "wheels")
    call(sys.executable, "-m", "pip", "download", *for_the_image, *needs)
    call("tar", "-C", folder, "-cf", archive := folder.with_suffix(".tar"), ".")
    offline = "ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels PATH=/usr/sbin:/usr/bin"
    call("docker", "import", "--change", offline, archive, tag)
    archive.unlink()
    shutil.rmtree(folder)
    return tag


class Project:
    """A folder with a compose file. `tool` is the command of Compose 1.29 or v2."""

    def __init__(self, tool, folder, base):
        self.folder, self.name, self.page_port = folder, f"dgdnet{secrets.token_hex(4)}", free_ports(1)
        self._command = [*tool, "--project-name", self.name]
        self._options = {"cwd": folder, "env": os.environ | {"BASE_IMAGE": base, "PAGE_PORT": str(self.page_port)}}

    def compose(self, *arguments):
        return call(*self._command, *arguments, **self._options)

    def attempt(self, *arguments):
        command = [*self._command, *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=LONGEST_S, **self._options)

    def containers(self):
        ids = call("docker", "ps", "-aq", "--filter", f"label=com.docker.compose.project={self.name}").split()
        found = json.loads(call("docker", "inspect", *ids))
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def id_of(self, service):
        return self.containers()[service]["Id"]

    def exit_codes(self):
        def have_ended():
            return all(each["State"]["Status"] == "exited" for each in self.containers().values())

        wait_for(have_ended, "the end", LONGEST_S, pause_s=0.5)  # asking the engine is itself work for it
        return {service: each["State"]["ExitCode"] for service, each in self.containers().items()}

    @property
    def result(self):
        return json.loads((self.folder / "out" / "result.json").read_text())
