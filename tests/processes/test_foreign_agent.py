"""An agent written from docs/protocol.md alone, with none of dgdnet's code, takes part in a run."""

import time

import msgpack
import networkx as nx
import numpy as np
import zmq

from tests import problems
from tests.processes.cluster import DEADLINE_S


class ForeignAgent:
    def __init__(self, context, port, A, b):
        self.context, self.A, self.b = context, A, b
        self.dealer, self.sub, self.pull = map(context.socket, (zmq.DEALER, zmq.SUB, zmq.PULL))
        self.dealer.connect(f"tcp://127.0.0.1:{port}")
        self.sub.connect(f"tcp://127.0.0.1:{port + 1}")
        self.sub.subscribe(b"")
        self.address = f"127.0.0.1:{self.pull.bind_to_random_port('tcp://127.0.0.1')}"
        self.latest, self.iterates, self.beat_at, self.deadline = {}, {}, 0, time.monotonic() + DEADLINE_S

    def send(self, socket, type, **fields):
        common = {"v": 1, "type": type, "run": self.latest.get("welcome", {}).get("run"), "sender": "0"}
        socket.send(msgpack.packb(common | ({"incarnation": "foreign"} if socket is self.dealer else {}) | fields))

    def until(self, condition):
        while not condition():
            assert time.monotonic() < self.deadline
            if time.monotonic() > self.beat_at + 0.5:
                self.send(self.dealer, "heartbeat")
                self.beat_at = time.monotonic()
            for socket in zmq.select([self.dealer, self.sub, self.pull], [], [], 0.1)[0]:
                message = msgpack.unpackb(socket.recv())
                self.latest[message["type"]] = message
                if message["type"] == "iterate":
                    self.iterates[message["sender"], message["serial"]] = np.frombuffer(message["values"], "<f8")

    def await_message(self, type):
        self.until(lambda: type in self.latest)
        return self.latest[type]

    def run(self):
        self.await_message("welcome")
        holding = {"dim": 3, "traits": {"quadratic": True}, "names": ["a0", "a1", "a2"], "rows_used": len(self.b)}
        self.send(self.dealer, "join", address=self.address, holding=holding)
        topology = self.await_message("topology")
        epoch, pushes = topology["epoch"], [self.context.socket(zmq.PUSH) for _ in topology["peers"]]
        for push, peer in zip(pushes, topology["peers"], strict=True):
            push.connect(f"tcp://{peer['address']}")
        smallest, *_, largest = np.linalg.eigvalsh(self.A.T @ self.A).tolist()
        self.send(self.dealer, "profile", epoch=epoch, largest=largest, smallest=smallest, definite=True, flat=[])

        x = checked = np.zeros(3)
        for round in range(1, topology["last"] + 1):
            before, x = x, self.take_round(topology, pushes, round, x)
            if round % 5 == 0:
                lengths = {"size": x, "drift": x - checked, "stride": x - before, "disagreement": 0 * x}
                scalars = {name: float(np.linalg.norm(each)) for name, each in lengths.items()}
                counts = dict.fromkeys(
                    ("flat_columns", "unheard_rounds", "setup_rounds", "messages_sent", "bytes_sent"), 0
                )
                self.send(self.dealer, "report", epoch=epoch, round=round, loss=0.0, **scalars, **counts)
                checked = x
        self.await_message("collect")
        self.send(self.dealer, "final", epoch=epoch, x=x.astype("<f8").tobytes())
        return self.await_message("stop")

    def take_round(self, topology, pushes, round, x):
        self.until(lambda: (tick := self.latest.get("tick")) and tick["step"] and tick["limit"] >= round)
        step, serial = self.latest["tick"]["step"], round - 1
        for push in pushes:
            self.send(push, "iterate", epoch=topology["epoch"], round=round, serial=serial, values=x.tobytes())
        self.until(lambda: all((peer["id"], serial) in self.iterates for peer in topology["peers"]))
        mixed = sum(peer["weight"] * self.iterates[peer["id"], serial] for peer in topology["peers"])
        return topology["own_weight"] * x + mixed - step * self.A.T @ (self.A @ x - self.b)


def test_it_gets_the_papers_iteration(cluster):
    parts = problems.shards(3)
    cluster.prepare(parts, method={"name": "dgd"}, rounds={"max": 60, "tolerance": 0})
    processes = [cluster.coordinator(), *map(cluster.agent, "12")]
    context = zmq.Context()
    try:
        assert ForeignAgent(context, cluster.port, *parts["0"]).run()["outcome"] == "completed"
    finally:
        context.destroy(linger=0)
    for process in processes:
        process.ends_with(0)
    plain = problems.plain_dgd(parts, problems.metropolis(nx.cycle_graph(3)), cluster.result["step"], 60)
    assert np.abs(problems.estimates(cluster.result) - plain).max() < 1e-10
