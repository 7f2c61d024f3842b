"""A deployment for Docker Compose, in the part of its format that both 1.29 and v2 read."""

import shlex
import stat
from pathlib import Path
from typing import Any

from dgdnet_deploy import containers, log_mounts, source_tree
from dgdnet_deploy.bundle import COORDINATOR, PAGE_PORT, RUN_FILE, Content, Deployment, ProcessBundle
from dgdnet_deploy.containers import INPUT, KEYS, OUT, STATE, USER_ID, literal
from dgdnet_deploy.output_folder import OutputFolder
from dgdnet_deploy.volumes import EXIT_FILE
from dgdnet_protocol.errors import InputError

FILE, SET_UP = "docker-compose.yml", "keys"
RESTARTS = 5
_WRITTEN = "Written by `dgdnet deploy compose`."
_PAGE = f"http://127.0.0.1:{PAGE_PORT}/ shows it. Set PAGE_PORT to use another port."
_HEADING = f"""{_WRITTEN}
  docker compose up        makes keys, runs, prints the answer, and leaves the run folder in ./out
  docker compose down -v   removes the containers, with their keys and checkpoints
While the run goes, {_PAGE}"""
_SERVICE_COMMANDS = f"""\
  docker compose up -d --build                   # starts or resumes it; it then also comes back after a reboot
  docker compose exec {COORDINATOR} dgdnet status  # shows each agent
  docker compose down                            # stops it, and keeps its keys and checkpoints"""
_SERVICE_HEADING = f"""{_WRITTEN} This is a service: it runs until it is stopped.
{_SERVICE_COMMANDS}
To start afresh, run `docker compose down -v` and remove ./out.
While the coordinator is up, {_PAGE}"""
# The driver is named because the options are its own, and the engine may have another by default.
_BOUNDED_LOGS = {"driver": "json-file", "options": {"max-size": "10m", "max-file": "3"}}
_CONFINED = {"read_only": True, "tmpfs": ["/tmp"], "cap_drop": ["ALL"], "security_opt": ["no-new-privileges:true"]}


def generate(deployment: Deployment, output: OutputFolder, image: str | None) -> str:
    """Gives what to do next."""
    if deployment.lacks_data:
        way_out = 'set problem.data, as in data = "readings.csv"' + (
            ", or give --follow" if deployment.is_service else ""
        )
        raise InputError(f"Compose gives each agent its table, so {way_out}")
    everyone = [deployment.coordinator, *deployment.agents.values()]
    inputs = {bundle.name: _inputs(bundle, output) for bundle in everyone}
    build = {} if image else {"build": _build(deployment, output), "pull_policy": "build"}
    # The image is built once, for the service that all others wait for, so they must not look for it elsewhere.
    named = {"image": literal(image)} if image else {"image": containers.own_image(), "pull_policy": "never"}

    exit_file = {} if deployment.is_service else {"DGDNET_EXIT_FILE": f"{STATE}/{EXIT_FILE}"}

    def service(bundle: ProcessBundle, command: list[str], environment: dict[str, str], *mounts: str) -> dict[str, Any]:
        volumes = [f"{bundle.name}-keys:{KEYS}:ro", f"{bundle.name}-state:{STATE}"]
        return named | {
            "command": command,
            "environment": environment | exit_file,
            "volumes": [*inputs[bundle.name], *volumes, *mounts, *_log_mount(bundle)],
            "depends_on": {SET_UP: {"condition": "service_completed_successfully"}},
            **_restart_policy(deployment),
            **_CONFINED,
        }

    command, environment = ["coordinator", f"{INPUT}/{RUN_FILE}"], containers.coordinator_environment(deployment)
    services = {
        SET_UP: build | {"image": named["image"]} | _set_up(everyone, inputs[COORDINATOR]),
        COORDINATOR: service(deployment.coordinator, command, environment, f"./out:{OUT}")
        | {"ports": [f"127.0.0.1:${{PAGE_PORT:-{PAGE_PORT}}}:{PAGE_PORT}"]},
    }
    for agent, bundle in deployment.agents.items():
        environment = containers.agent_environment(deployment, agent, COORDINATOR, bundle.name)
        services[bundle.name] = service(bundle, ["agent"], environment)
    volumes: dict[str, Any] = {f"{bundle.name}-{kind}": {} for bundle in everyone for kind in ("keys", "state")}
    heading = _SERVICE_HEADING if deployment.is_service else _HEADING
    output.add(FILE, containers.as_yaml(heading, {"services": services, "volumes": volumes}))
    return _next_steps(deployment, shlex.quote(str(output.folder)))


def _next_steps(deployment: Deployment, folder: str) -> str:
    if not deployment.is_service:
        return f"Start it with:\n  cd {folder} && docker compose up --build"
    steps = f"Run the service with:\n  cd {folder}\n{_SERVICE_COMMANDS}"
    if deployment.followed_files:
        return f"Each log's folder must exist, and user {USER_ID} must be able to read it and the log.\n{steps}"
    return steps


def _restart_policy(deployment: Deployment) -> dict[str, Any]:
    """Unlike `always`, `unless-stopped` does not undo an operator's `stop` at the next reboot."""
    if deployment.is_service:
        return {"restart": "unless-stopped", "logging": _BOUNDED_LOGS}
    return {"restart": f"on-failure:{RESTARTS}"}


def _log_mount(bundle: ProcessBundle) -> list[dict[str, Any]]:
    """The long form, because with the short one the engine makes a missing folder, and only root could log there."""
    if bundle.followed is None:
        return []
    if ":" in (folder := log_mounts.host_folder(bundle.followed)):
        raise InputError(f"--follow: Compose cannot mount {folder!r}; use a folder without a colon")
    return [{"type": "bind", "source": literal(folder), "target": log_mounts.LOGS, "read_only": True}]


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
