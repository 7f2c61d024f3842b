"""What restarts a process's pod: a Job in a finite run, and a StatefulSet in a service."""

import hashlib
from typing import Any

from dgdnet_deploy.bundle import ProcessBundle, content_of
from dgdnet_deploy.kubernetes.resources import APP, labels, resource
from dgdnet_protocol.messages import FINAL_EXIT_CODES

RESTARTS = 20


def job(bundle: ProcessBundle, pod: dict[str, Any]) -> dict[str, Any]:
    """Restarted after a crash, and never once it has ended."""
    ended = {"containerName": APP, "operator": "In", "values": [code for code in FINAL_EXIT_CODES if code]}
    rules = [
        {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]},
        {"action": "FailJob", "onExitCodes": ended},
    ]
    template = {"metadata": {"labels": labels(bundle.name)}, "spec": pod}
    spec = {"backoffLimit": RESTARTS, "podFailurePolicy": {"rules": rules}, "template": template}
    return resource("batch/v1", "Job", bundle.name, spec=spec)


def stateful_set(bundle: ProcessBundle, pod: dict[str, Any]) -> dict[str, Any]:
    """Restarted for ever. Unlike a Deployment, it starts no second pod while the first may still be running."""
    # A changed Secret restarts nothing, but a changed template does.
    metadata = {"labels": labels(bundle.name), "annotations": {f"{APP}/input-sha256": _digest(bundle)}}
    spec = {
        "replicas": 1,
        "serviceName": APP,
        "podManagementPolicy": "Parallel",  # by default, a pod that never became ready would block its own update
        "selector": {"matchLabels": labels(bundle.name)},
        "template": {"metadata": metadata, "spec": pod},
    }
    return resource("apps/v1", "StatefulSet", bundle.name, spec=spec)


def _digest(bundle: ProcessBundle) -> str:
    digests = (hashlib.sha256(content_of(content)).digest() for content in bundle.files.values())
    return hashlib.sha256(b"".join(digests)).hexdigest()
