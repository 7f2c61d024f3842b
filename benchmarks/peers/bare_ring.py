"""DGD on a ring of processes with blocking pyzmq calls on raw bytes: no validation, numbering or recovery.

When `checked`, the same loop sends dgdnet's messages and validates them, which shows what that alone costs.
"""

import json
import multiprocessing
import sys
import time
from multiprocessing.connection import Connection

import numpy as np
import zmq

from benchmarks.problems import WARM_UP_SHARE, measurements, ring_neighbours, safe_step
from dgdnet_deploy.local.supervisor import use_batch_scheduling
from dgdnet_protocol.codec import FrameTemplate, decode
from dgdnet_protocol.messages import Iterate
from dgdnet_protocol.vectors import unpack_vector

WAIT_MS = 60_000


def _agent(agent: int, agents: int, dim: int, rounds: int, curve: bool, checked: bool, parent: Connection) -> None:
    """It has a socket for each direction of each link, so a message needs no sender's name."""
    A, b = (each[agent] for each in measurements(agents, dim))
    neighbours, step = ring_neighbours(agent, agents), safe_step(dim)
    public, secret = zmq.curve_keypair()
    with zmq.Context() as context:
        pulls, pushes = ([context.socket(kind) for _ in neighbours] for kind in (zmq.PULL, zmq.PUSH))
        for pull in pulls:
            pull.rcvtimeo = WAIT_MS
            if curve:
                pull.curve_server, pull.curve_secretkey = True, secret
        ports = [pull.bind_to_random_port("tcp://127.0.0.1") for pull in pulls]
        parent.send((public, dict(zip(neighbours, ports, strict=True))))
        everyone = parent.recv()
        for neighbour, push in zip(neighbours, pushes, strict=True):
            key, their_ports = everyone[neighbour]
            if curve:
                push.curve_publickey, push.curve_secretkey, push.curve_serverkey = public, secret, key
            push.connect(f"tcp://127.0.0.1:{their_ports[agent]}")

        x, weight, warm = np.zeros(dim), 1 / (1 + len(neighbours)), int(rounds * WARM_UP_SHARE)
        template = FrameTemplate(Iterate(run="bare", sender=str(agent), epoch=1, round=0, serial=0, values=b""))
        for round in range(rounds):
            if round == warm:
                began = time.perf_counter()
            frame = x.tobytes()
            if checked:
                template.fields["round"], template.fields["values"] = round, frame
                frame = template.encode()
            for push in pushes:
                push.send(frame)
            mixed = weight * x
            for pull in pulls:
                frame = pull.recv()
                mixed += weight * (unpack_vector(decode(frame).values, dim) if checked else np.frombuffer(frame))
            x = mixed - step * ((A @ x - b) @ A)
        parent.send(((rounds - warm) / (time.perf_counter() - began), x))
        parent.recv()
        context.destroy(linger=0)


def main(agents: int, dim: int, rounds: int, curve: int, checked: int) -> None:
    use_batch_scheduling()  # as dgdnet does for its agents
    fork = multiprocessing.get_context("fork")
    pipes, their_ends = zip(*(fork.Pipe() for _ in range(agents)), strict=True)
    for agent, end in enumerate(their_ends):
        fork.Process(target=_agent, args=(agent, agents, dim, rounds, curve, checked, end), daemon=True).start()
    for _ in ("addresses", "results"):
        everyone = [pipe.recv() for pipe in pipes]
        for pipe in pipes:
            pipe.send(everyone)
    print(json.dumps({"rate": min(rate for rate, _ in everyone), "x": everyone[0][1].tolist()}))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
