"""Processes and bytes that have no business in a run."""

import contextlib
import json
import random
import shutil
import socket

import numpy as np
import pytest
import zmq

import dgdnet
from dgdnet_protocol import keys
from dgdnet_protocol.codec import encode
from dgdnet_protocol.limits import MAX_MESSAGE_BYTES
from dgdnet_protocol.messages import Iterate
from dgdnet_protocol.vectors import pack_vector
from tests import problems
from tests.processes.cluster import wait_for

PARTS = problems.shards(4)


def ports_of(cluster, status):
    return [
        cluster.port,
        cluster.port + 1,
        *(int(each.address.rpartition(":")[2]) for each in status.agents.values() if each.address),
    ]


def finishes_undisturbed(cluster, processes):
    for process in processes:
        process.ends_with(0)
    undisturbed = dgdnet.run(cluster.folder / "run.toml", delay=0.0)
    assert np.array_equal(problems.estimates(cluster.result), problems.estimates(undisturbed.details))


@pytest.mark.slow
def test_wrong_keys_are_explained_on_both_sides_and_change_nothing(cluster):
    cluster.prepare(PARTS)
    cluster.make_keys()
    coordinator = cluster.coordinator()
    keys.make_keys(cluster.folder / "others", ["0"])
    keys.make_agent_key(cluster.folder / "unknown", "0", keys.read_public(cluster.keys / "coordinator" / keys.PUBLIC))

    def both_explain_the_lack_of_keys():
        """A process without keys may hang up before it has sent the part of its greeting that says so."""
        assert "it requires keys" in cluster.agent("0", keys=None, data="site-3.csv").ends_with(4)
        return "one side has keys and the other has none" in coordinator.log

    wait_for(both_explain_the_lack_of_keys, "the coordinator's explanation")
    for folder, to_agent, to_coordinator in [
        (cluster.folder / "unknown", "does not admit this key", "its key is not admitted"),
        (cluster.folder / "others" / "agents" / "0", "its key is not the one", "wrong coordinator key"),
        (cluster.keys / "agents" / "1", "its key belongs to agent 1", "its key belongs to agent 1"),
    ]:
        assert to_agent in cluster.agent("0", keys=folder, data="site-3.csv").ends_with(4)
        coordinator.says(to_coordinator)
    finishes_undisturbed(cluster, [coordinator, *map(cluster.agent, PARTS)])


@pytest.mark.parametrize("keyed", [True, False], ids=["keys", "no keys"])
@pytest.mark.slow
def test_random_bytes_on_every_port_change_nothing(cluster, keyed):
    cluster.prepare(PARTS, links={"delay": 0.05}, method={"name": "admm"})
    if keyed:
        cluster.make_keys()
    processes = [cluster.coordinator(), *map(cluster.agent, PARTS)]
    status, draw = cluster.status(lambda status: status.round >= 5), random.Random(0)
    with zmq.Context() as context:
        for port in ports_of(cluster, status):
            for length in (1, 11, 64, 5000):
                with socket.create_connection(("127.0.0.1", port)) as raw, contextlib.suppress(OSError):
                    raw.sendall(draw.randbytes(length))
            with context.socket(zmq.DEALER if port == cluster.port else zmq.PUSH) as framed:
                framed.linger = 100
                framed.connect(f"tcp://127.0.0.1:{port}")
                for parts in ([b""], [draw.randbytes(50)], [b"a", b"b"], [bytes(MAX_MESSAGE_BYTES + 100)]):
                    with contextlib.suppress(zmq.Again):
                        framed.send_multipart(parts, zmq.DONTWAIT)
    finishes_undisturbed(cluster, processes)


@pytest.mark.slow
def test_an_admitted_agent_cannot_speak_for_a_neighbour(cluster):
    cluster.prepare(PARTS, links={"delay": 0.05}, method={"name": "nids"}, rounds={"tolerance": 0, "max": 80})
    cluster.make_keys()
    processes = [cluster.coordinator(), *map(cluster.agent, PARTS)]
    status = cluster.status(lambda status: status.round >= 5)
    liar, victim = (keys.load_credentials(cluster.keys / "agents" / agent).own for agent in "01")
    with zmq.Context() as context, context.socket(zmq.PUSH) as push:
        push.curve_publickey, push.curve_secretkey = liar.public.encode(), liar.secret.encode()
        push.curve_serverkey, push.linger = victim.public.encode(), 5000
        push.connect(f"tcp://{status.agents['1'].address}")
        for serial in range(80):
            fields = {"run": status.run, "epoch": status.epoch, "round": serial + 1, "serial": serial}
            push.send(encode(Iterate(**fields, sender="2", values=pack_vector(np.full(3, 1e3)))))
    cluster.status(lambda status: status.agents["1"].dropped >= 80)
    finishes_undisturbed(cluster, processes)


@pytest.mark.slow
def test_a_key_made_on_the_agents_machine_is_admitted_and_revoked_while_the_run_goes(cluster):
    cluster.prepare(problems.shards(2), faults={"timeout": 3.0})
    cluster.start("keys", "--out", "keys").ends_with(0)
    cluster.keys = cluster.folder / "keys"
    coordinator = cluster.coordinator()
    shutil.copy(cluster.keys / "coordinator" / "public.key", cluster.folder / "hub.pub")
    cluster.start("keys", "--new", "0", "--coordinator-key", "hub.pub", "--out", "own").ends_with(0)
    cluster.start("keys", "--admit", "own/public.key", "--out", "keys").ends_with(0)
    cluster.agent("0", keys=cluster.folder / "own")
    coordinator.says("agent 0 joined")
    assert {path.stat().st_mode & 0o777 for path in cluster.folder.rglob("secret.key")} == {0o600}
    (cluster.keys / "coordinator" / "admitted.json").write_text(json.dumps({"format": 1, "agents": {}}))
    wait_for(lambda: "agent 0 revoked" in coordinator.log, "the key to be revoked")
