"""A deployment for Kubernetes. Each process is a Job, which is restarted after a crash and never once it has ended."""

import base64
import shlex
from collections.abc import Mapping
from typing import Any

from dgdnet_deploy import containers, source_tree
from dgdnet_deploy.bundle import (
    AGENT_PORT,
    COORDINATOR,
    COORDINATOR_PORT,
    DATA_FILE,
    PAGE_PORT,
    RUN_FILE,
    Content,
    Deployment,
    ProcessBundle,
    content_of,
)
from dgdnet_deploy.containers import INPUT, KEYS, OUT, STATE, USER_ID
from dgdnet_deploy.key_files import key_files
from dgdnet_deploy.kubernetes.policies import network_policies
from dgdnet_deploy.kubernetes.resources import APP, full_name, labels, resource
from dgdnet_deploy.output_folder import PROGRAM, SECRET, OutputFolder
from dgdnet_protocol.messages import FINAL_EXIT_CODES

# A Secret holds 1 MiB.
MAX_SECRET_BYTES = 1_000_000
RESTARTS = 20
_WRITTEN = "Written by `dgdnet deploy kubernetes`."
_UPLOADS, _WAITER = f"{STATE}/input", "await-input"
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
_UPLOAD_SCRIPT = f"""#!/bin/sh
# {_WRITTEN} Each pod waits until its files are whole on its volume.
# It can be run again: a pod that has its files waits no longer, and is reported as not reached.
cd "$(dirname "$0")" || exit
KEEP='mkdir -p {_UPLOADS} && cd {STATE} && cat > partial && [ $(wc -c < partial) -eq $2 ] && mv partial "{_UPLOADS}/$1"'
code=0
upload() {{
    size=$(wc -c < "input/$1/$2") &&
        kubectl exec -i "job/{APP}-$1" -c {_WAITER} -- sh -c "$KEEP" sh "$2" "$size" < "input/$1/$2" ||
        {{ echo "$2 has not reached $1" >&2; code=1; }}
}}"""


def generate(deployment: Deployment, output: OutputFolder, image: str | None) -> str:
    """Gives what to do next."""
    folder, steps = shlex.quote(str(output.folder)), []
    if image is None:
        image, context = containers.own_image(), containers.add_source(output)
        more = f" --build-arg PACKAGES={deployment.packages}" if deployment.packages else ""
        build = f"docker build -f {context}/{source_tree.DOCKERFILE}{more} -t {image} {context}"
        steps.append(f"{build}  # and bring it to the cluster; --image names one in a registry")
    keys = key_files(deployment, output.folder / "keys")
    workloads, secrets, uploads = _services(), [], []
    for agent, bundle in ((None, deployment.coordinator), *deployment.agents.items()):
        size = sum(len(content_of(each)) for each in bundle.files.values())
        awaited = [*bundle.files, *bundle.awaited_files] if bundle.awaited_files or size > MAX_SECRET_BYTES else []
        uploads += _uploads(bundle, awaited, output) if awaited else []
        secrets += [
            _secret(bundle, "keys", keys[bundle.name]),
            _secret(bundle, "input", {} if awaited else bundle.files),
        ]
        workloads += [_claim(bundle, size), _job(bundle, _process(deployment, agent, image, size, awaited), awaited)]
    output.add("secrets.yaml", containers.as_yaml(f"{_WRITTEN} It holds secret keys and data.", *secrets), SECRET)
    output.add("policies.yaml", containers.as_yaml(_WRITTEN, *network_policies(deployment)))
    output.add("workloads.yaml", containers.as_yaml(_WRITTEN, *workloads))
    output.add("results/pod.yaml", containers.as_yaml(f"{_WRITTEN} A pod to copy the run folder from.", _reader(image)))
    steps.append("kubectl apply --server-side -f .")
    if uploads:
        output.add("upload.sh", "\n".join([_UPLOAD_SCRIPT, *uploads, "exit $code\n"]), PROGRAM)
        given = (
            f"each agent's table, which you put in input/NAME/{DATA_FILE}" if deployment.lacks_data else "large files"
        )
        steps.append(f"./upload.sh  # once the pods have started; it sends {given}")
    steps.append(f"kubectl logs -f job/{full_name(COORDINATOR)}  # once its pod has started")
    return "\n  ".join(["Start it with:", f"cd {folder}", *steps])


def _uploads(bundle: ProcessBundle, names: list[str], output: OutputFolder) -> list[str]:
    for name, content in bundle.files.items():
        output.add(f"input/{bundle.name}/{name}", content, SECRET)
    return [f"upload {bundle.name} {name}" for name in names]


def _services() -> list[dict[str, Any]]:
    """A fixed address for the coordinator, and a name in DNS for every pod."""
    ports = [{"name": name, "port": port} for name, port in _ports(None).items()]
    unready = {"publishNotReadyAddresses": True}
    return [
        resource("v1", "Service", COORDINATOR, spec={"selector": labels(COORDINATOR), "ports": ports, **unready}),
        resource("v1", "Service", None, spec={"selector": labels(None), "clusterIP": "None", **unready}),
    ]


def _ports(agent: str | None) -> dict[str, int]:
    if agent is not None:
        return {"iterates": AGENT_PORT}
    return {"requests": COORDINATOR_PORT, "ticks": COORDINATOR_PORT + 1, "page": PAGE_PORT}


def _secret(bundle: ProcessBundle, role: str, files: Mapping[str, Content]) -> dict[str, Any]:
    data = {name: base64.b64encode(content_of(content)).decode() for name, content in files.items()}
    return resource("v1", "Secret", bundle.name, role, data=data)


def _claim(bundle: ProcessBundle, input_bytes: int) -> dict[str, Any]:
    wanted = {"requests": {"storage": f"{1 + (2 * input_bytes >> 30)}Gi"}}
    spec = {"accessModes": ["ReadWriteOnce"], "resources": wanted}
    return resource("v1", "PersistentVolumeClaim", bundle.name, "state", spec=spec)


def _job(bundle: ProcessBundle, process: dict[str, Any], awaited: list[str]) -> dict[str, Any]:
    secrets = [
        {"name": role, "secret": {"secretName": full_name(bundle.name, role), "defaultMode": 0o440}}
        for role in ("keys", "input")
    ]
    pod = _POD | {
        "hostname": bundle.name,
        "subdomain": APP,
        "containers": [process],
        "volumes": [*secrets, _state_volume(bundle.name), {"name": "tmp", "emptyDir": {}}],
    }
    if awaited:
        whole = " && ".join(f"test -f {_UPLOADS}/{name}" for name in awaited)
        pod["initContainers"] = [_helper(_WAITER, process["image"], f"until {whole}; do sleep 1; done")]
    ended = {"containerName": APP, "operator": "In", "values": [code for code in FINAL_EXIT_CODES if code]}
    rules = [
        {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]},
        {"action": "FailJob", "onExitCodes": ended},
    ]
    template = {"metadata": {"labels": labels(bundle.name)}, "spec": pod}
    spec = {"backoffLimit": RESTARTS, "podFailurePolicy": {"rules": rules}, "template": template}
    return resource("batch/v1", "Job", bundle.name, spec=spec)


def _process(
    deployment: Deployment, agent: str | None, image: str, input_bytes: int, awaited: list[str]
) -> dict[str, Any]:
    files, timing = _UPLOADS if awaited else INPUT, {"periodSeconds": 10, "timeoutSeconds": 5}
    alive: dict[str, Any] = {"exec": {"command": ["sh", "-c", containers.HEALTH_CHECK]}}
    if agent is None:
        arguments, ready = ["coordinator", f"{files}/{RUN_FILE}"], {"httpGet": {"path": "/healthz", "port": "page"}}
        environment = containers.coordinator_environment() | {"DGDNET_OUT": STATE + OUT}
    else:
        arguments, ready = ["agent"], alive
        environment = containers.agent_environment(deployment, agent, full_name(COORDINATOR), files)
    mounts = {"keys": KEYS, "input": INPUT, "state": STATE, "tmp": "/tmp"}
    return _container(APP, image, mounts, memory_mib=(256 if agent is None else 96) + (6 * input_bytes >> 20)) | {
        "args": arguments,
        "env": [{"name": variable, "value": value} for variable, value in environment.items()],
        "ports": [{"name": role, "containerPort": port} for role, port in _ports(agent).items()],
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


def _reader(image: str) -> dict[str, Any]:
    spec = _POD | {"containers": [_helper("reader", image, "sleep 3600")], "volumes": [_state_volume(COORDINATOR)]}
    return resource("v1", "Pod", "results", spec=spec)
