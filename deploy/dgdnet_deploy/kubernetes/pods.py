"""The pod of a process, whichever workload runs it. An agent of None stands for the coordinator."""

from typing import Any

from dgdnet_deploy import containers, log_mounts
from dgdnet_deploy.bundle import (
    AGENT_PORT,
    COORDINATOR,
    COORDINATOR_PORT,
    PAGE_PORT,
    RUN_FILE,
    Deployment,
    ProcessBundle,
)
from dgdnet_deploy.containers import INPUT, KEYS, OUT, STATE, USER_ID
from dgdnet_deploy.kubernetes import uploads
from dgdnet_deploy.kubernetes.resources import APP, full_name, log_node_label, pod_name, resource

_CONFINED = {"allowPrivilegeEscalation": False, "readOnlyRootFilesystem": True, "capabilities": {"drop": ["ALL"]}}
_POD = {
    "restartPolicy": "Never",
    "automountServiceAccountToken": False,
    "enableServiceLinks": False,
    "securityContext": {
        "runAsNonRoot": True,
        **dict.fromkeys(("runAsUser", "runAsGroup", "fsGroup"), USER_ID),
        "seccompProfile": {"type": "RuntimeDefault"},
    },
}


def ports(agent: str | None) -> dict[str, int]:
    if agent is not None:
        return {"iterates": AGENT_PORT}
    return {"requests": COORDINATOR_PORT, "ticks": COORDINATOR_PORT + 1, "page": PAGE_PORT}


def pod_spec(deployment: Deployment, agent: str | None, image: str, is_uploaded: bool) -> dict[str, Any]:
    bundle = _bundle_of(deployment, agent)
    secrets = [
        {"name": role, "secret": {"secretName": full_name(bundle.name, role), "defaultMode": 0o440}}
        for role in ("keys", "input")
    ]
    volumes = [*secrets, _state_volume(bundle.name), {"name": "tmp", "emptyDir": {}}]
    # A StatefulSet names its pod itself.
    lifecycle = {"restartPolicy": "Always"} if deployment.is_service else {"hostname": bundle.name, "subdomain": APP}
    process = _process(deployment, agent, image, uploads.FOLDER if is_uploaded else INPUT)
    pod = _POD | lifecycle | {"containers": [process], "volumes": volumes}
    if is_uploaded:
        pod["initContainers"] = [_helper(uploads.WAITER, image, uploads.wait_command(deployment, bundle))]
    if bundle.followed:
        folder = {"path": log_mounts.host_folder(bundle.followed), "type": "Directory"}
        volumes.append({"name": "logs", "hostPath": folder})
        process["volumeMounts"].append({"name": "logs", "mountPath": log_mounts.LOGS, "readOnly": True})
        # Unpinned, it could start on any node that has such a folder, and its volume would then hold it there.
        pod["nodeSelector"] = {log_node_label(bundle.name): "true"}
    return pod


def _bundle_of(deployment: Deployment, agent: str | None) -> ProcessBundle:
    return deployment.coordinator if agent is None else deployment.agents[agent]


def _process(deployment: Deployment, agent: str | None, image: str, files: str) -> dict[str, Any]:
    """An agent's probes ask only whether its own loop turns, so the coordinator's absence fails none."""
    bundle, timing = _bundle_of(deployment, agent), {"periodSeconds": 10, "timeoutSeconds": 5}
    alive: dict[str, Any] = {"exec": {"command": ["sh", "-c", containers.HEALTH_CHECK]}}
    if agent is None:
        arguments, ready = ["coordinator", f"{files}/{RUN_FILE}"], {"httpGet": {"path": "/healthz", "port": "page"}}
        environment = containers.coordinator_environment(deployment) | {"DGDNET_OUT": STATE + OUT}
    else:
        arguments, ready = ["agent"], alive
        own_host = f"{pod_name(bundle.name)}.{APP}"
        environment = containers.agent_environment(deployment, agent, full_name(COORDINATOR), own_host, files)
    mounts = {"keys": KEYS, "input": INPUT, "state": STATE, "tmp": "/tmp"}
    return _container(APP, image, mounts, memory_mib=(256 if agent is None else 96) + (6 * bundle.size_bytes >> 20)) | {
        "args": arguments,
        "env": [{"name": variable, "value": value} for variable, value in environment.items()],
        "ports": [{"name": role, "containerPort": port} for role, port in ports(agent).items()],
        "startupProbe": alive | timing | {"periodSeconds": 2, "failureThreshold": 150},
        "livenessProbe": alive | timing,
        "readinessProbe": ready | timing,
    }


def _container(name: str, image: str, mounts: dict[str, str], memory_mib: int) -> dict[str, Any]:
    return {
        "name": name,
        "image": image,
        "resources": {"requests": {"cpu": "100m", "memory": f"{memory_mib}Mi"}},
        "securityContext": _CONFINED,
        "volumeMounts": [{"name": volume, "mountPath": path} for volume, path in mounts.items()],
    }


def _helper(name: str, image: str, script: str) -> dict[str, Any]:
    return _container(name, image, {"state": STATE}, memory_mib=16) | {"command": ["sh", "-c", script]}


def _state_volume(process: str) -> dict[str, Any]:
    return {"name": "state", "persistentVolumeClaim": {"claimName": full_name(process, "state")}}


def results_reader(image: str) -> dict[str, Any]:
    spec = _POD | {"containers": [_helper("reader", image, "sleep 3600")], "volumes": [_state_volume(COORDINATOR)]}
    return resource("v1", "Pod", "results", spec=spec)
