"""Kubernetes network policies that allow the graph's links, the coordinator and DNS, and nothing else."""

from typing import Any

from dgdnet_deploy.cargo import AGENT_PORT, COORDINATOR, COORDINATOR_PORT, PAGE_PORT, Shipment
from dgdnet_deploy.resources import PROCESS_LABEL, labels, resource

_DNS = {"ports": [{"port": 53, "protocol": protocol} for protocol in ("UDP", "TCP")]}


def network_policies(shipment: Shipment) -> list[dict[str, Any]]:
    hub = (COORDINATOR_PORT, COORDINATOR_PORT + 1)
    everyone = [cargo.name for cargo in shipment.agents.values()]
    watchers = {"from": [{"podSelector": {}}], "ports": [{"port": PAGE_PORT}]}
    policies = [_policy(COORDINATOR, [*_rule("from", everyone, *hub), watchers], [])]
    for agent, cargo in shipment.agents.items():
        neighbours = [shipment.agents[other].name for other in shipment.links[agent]]
        outward = [*_rule("to", neighbours, AGENT_PORT), *_rule("to", [COORDINATOR], *hub), _DNS]
        policies.append(_policy(cargo.name, _rule("from", neighbours, AGENT_PORT), outward))
    return policies


def _rule(direction: str, processes: list[str], *ports: int) -> list[dict[str, Any]]:
    """No rule at all for no process, because a rule that names no one allows everyone."""
    among = {"key": PROCESS_LABEL, "operator": "In", "values": processes}
    pods = {"podSelector": {"matchLabels": labels(None), "matchExpressions": [among]}}
    return [{direction: [pods], "ports": [{"port": port} for port in ports]}] if processes else []


def _policy(process: str, inward: list[dict[str, Any]], outward: list[dict[str, Any]]) -> dict[str, Any]:
    spec = {"podSelector": {"matchLabels": labels(process)}, "policyTypes": ["Ingress", "Egress"]}
    rules = {"ingress": inward, "egress": outward}
    return resource("networking.k8s.io/v1", "NetworkPolicy", process, spec=spec | rules)
