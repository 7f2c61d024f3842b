"""A deployment for Docker Compose, in the part of its format that both 1.29 and v2 read."""

import shlex
import stat
from pathlib import Path
from typing import Any

from dgdnet_deploy import containers, source_tree
from dgdnet_deploy.bundle import COORDINATOR, PAGE_PORT, RUN_FILE, Content, Deployment, ProcessBundle
from dgdnet_deploy.containers import INPUT, KEYS, OUT, STATE, literal
from dgdnet_deploy.output_folder import OutputFolder
from dgdnet_deploy.volumes import EXIT_FILE
from dgdnet_protocol.errors import InputError

FILE, SET_UP = "docker-compose.yml", "keys"
RESTARTS = 5
_HEADING = f"""Written by `dgdnet deploy compose`.
  docker compose up        makes keys, runs, prints the answer, and leaves the run folder in ./out
  docker compose down -v   removes the containers, with their keys and checkpoints
While the run goes, http://127.0.0.1:{PAGE_PORT}/ shows it. Set PAGE_PORT to use another port."""
_CONFINED = {"read_only": True, "tmpfs": ["/tmp"], "cap_drop": ["ALL"], "security_opt": ["no-new-privileges:true"]}


def generate(deployment: Deployment, output: OutputFolder, image: str | None) -> str:
    """Gives what to do next."""
    if deployment.lacks_data:
        raise InputError('Compose gives each agent its table, so set problem.data, as in data = "readings.csv"')
    everyone = [deployment.coordinator, *deployment.agents.values()]
    inputs = {bundle.name: _inputs(bundle, output) for bundle in everyone}
    build = {} if image else {"build": _build(deployment, output), "pull_policy": "build"}
    # The image is built once, for the service that all others wait for, so they must not look for it elsewhere.
    named = {"image": literal(image)} if image else {"image": containers.own_image(), "pull_policy": "never"}

    def service(bundle: ProcessBundle, command: list[str], environment: dict[str, str], *mounts: str) -> dict[str, Any]:
        return named | {
            "command": command,
            "environment": environment | {"DGDNET_EXIT_FILE": f"{STATE}/{EXIT_FILE}"},
            "volumes": [*inputs[bundle.name], f"{bundle.name}-keys:{KEYS}:ro", f"{bundle.name}-state:{STATE}", *mounts],
            "depends_on": {SET_UP: {"condition": "service_completed_successfully"}},
            "restart": f"on-failure:{RESTARTS}",
            **_CONFINED,
        }

    command, environment = ["coordinator", f"{INPUT}/{RUN_FILE}"], containers.coordinator_environment()
    services = {
        SET_UP: build | {"image": named["image"]} | _set_up(everyone, inputs[COORDINATOR]),
        COORDINATOR: service(deployment.coordinator, command, environment, f"./out:{OUT}")
        | {"ports": [f"127.0.0.1:${{PAGE_PORT:-{PAGE_PORT}}}:{PAGE_PORT}"]},
    }
    for agent, bundle in deployment.agents.items():
        services[bundle.name] = service(bundle, ["agent"], containers.agent_environment(deployment, agent, COORDINATOR))
    volumes: dict[str, Any] = {f"{bundle.name}-{kind}": {} for bundle in everyone for kind in ("keys", "state")}
    output.add(FILE, containers.as_yaml(_HEADING, {"services": services, "volumes": volumes}))
    return f"Start it with:\n  cd {shlex.quote(str(output.folder))} && docker compose up --build"


def _set_up(everyone: list[ProcessBundle], coordinator_inputs: list[str]) -> dict[str, Any]:
    """The one container that is root, because the engine makes volumes as root. It has no network."""
    volumes = [f"{bundle.name}-{kind}:/{kind}/{bundle.name}" for bundle in everyone for kind in ("keys", "state")]
    return {
        "entrypoint": ["python3", "-m", "dgdnet_deploy.volumes"],
        "volumes": [*coordinator_inputs, f"./out:{OUT}", *volumes],
        "user": "root",
        "network_mode": "none",
        "healthcheck": {"disable": True},
        **_CONFINED,
        "cap_add": ["CHOWN", "DAC_OVERRIDE", "FOWNER"],
    }


def _build(deployment: Deployment, output: OutputFolder) -> dict[str, Any]:
    defaults = {"BASE_IMAGE": containers.BASE_IMAGE, "PACKAGES": deployment.packages}
    arguments = {name: f"${{{name}:-{default}}}" for name, default in defaults.items()}
    return {"context": containers.add_source(output), "dockerfile": source_tree.DOCKERFILE, "args": arguments}


def _inputs(bundle: ProcessBundle, output: OutputFolder) -> list[str]:
    """A mount for each file: where it lies if that is in the folder, and otherwise a copy, so the folder can move."""
    mounts = []
    for name, content in bundle.files.items():
        if (place := _place_within(output.folder, content)) is None:
            place = f"input/{bundle.name}/{name}"
            output.add(place, content)
            output.close_to_others("input")
        mounts.append(f"./{literal(place)}:{INPUT}/{name}:ro")
    return mounts


def _place_within(folder: Path, content: Content) -> str | None:
    """None also for a file that the container's user could not read, or that a mount could not name."""
    if isinstance(content, bytes) or not content.resolve().is_relative_to(folder.resolve()):
        return None
    place = content.resolve().relative_to(folder.resolve()).as_posix()
    return place if content.stat().st_mode & stat.S_IROTH and ":" not in place else None
