"""The real agent and coordinator cores on a seeded network in memory, with a clock that costs nothing."""

import heapq
import itertools
import random
from dataclasses import dataclass, field
from functools import partial

import msgpack
import numpy as np

from dgdnet.arguments import make_job
from dgdnet_agent.core import AgentCore, Exit
from dgdnet_coordinator.control.controller import RunController
from dgdnet_coordinator.core import CoordinatorCore
from dgdnet_coordinator.membership.admission import Origin
from dgdnet_protocol.codec import encode
from dgdnet_protocol.negotiation import ALL_FEATURES, incarnation_with
from dgdnet_protocol.run_state import RunState

COORDINATOR = None
LATENCY_S = 0.002
SAVE_INTERVAL_S = 0.1


class Hang(AssertionError):
    pass


@dataclass(eq=False)
class Process:
    name: str | None
    core: AgentCore | CoordinatorCore
    data: object = None
    alive: bool = True
    backlog: list | None = None  # while frozen, what it would have been given
    alarm: float | None = None
    saved_at: float = -1.0


@dataclass
class NetworkFaults:
    """What the network does to every frame, control frames too."""

    loss: float = 0.0
    duplication: float = 0.0
    jitter_s: float = 0.0
    blocked: set = field(default_factory=set)  # of (sender, receiver)


class World:
    """Each agent's key is its id, so the checks of a run with keys apply."""

    def __init__(self, source, graph=None, *, seed=0, network=None, agents_started=None, **options):
        self.job = make_job(source, graph, **{"timeout": 1.0, "patience": 20.0} | options)
        self.random, self.network = random.Random(seed), network or NetworkFaults()
        self.now, self.processes, self.disks, self.wiretap = 0.0, {}, {}, None
        self._by_address, self._events, self._numbers = {}, [], itertools.count()
        self.start(COORDINATOR)
        for agent in self.job.data if agents_started is None else agents_started:
            self.start(agent)

    @property
    def coordinator(self):
        return self.processes[COORDINATOR].core

    def core(self, agent):
        return self.processes[agent].core

    def events(self, kind):
        return [event for event in self.coordinator.state.events if event.kind == kind]

    # What can happen

    def start(self, name, *, checkpoint=True, data=None, features=ALL_FEATURES, **arguments):
        if name is COORDINATOR:
            saved = self.disks.get(name)
            state = RunState.model_validate(msgpack.unpackb(saved)) if saved else RunState(run="0" * 16)
            controller = RunController(self.job.settings, self.job.graph, state, self.job.own_method)
            process = Process(name, CoordinatorCore(controller, self.now))
        else:
            number = next(self._numbers)
            incarnation = incarnation_with(features, f"life{number}")
            core = AgentCore(name, incarnation, self.now, 30.0, own_method=self.job.own_method, **arguments)
            core.address = f"host{number}:1"
            if checkpoint and name in self.disks:
                core.restore(*self.disks[name])
            process = self._by_address[core.address] = Process(name, core, data or self.job.data[name])
        self.processes[name] = process
        self._step(process, None)
        return process

    def kill(self, name):
        self.processes[name].alive = False

    def terminate(self, name):
        process = self.processes[name]
        if name is COORDINATOR:
            self._step(process, partial(process.core.cut_short, "stopped", "by SIGTERM"))
        else:
            self._step(process, lambda now: process.core.leave(Exit(143, "by SIGTERM")))

    def freeze(self, name):
        process = self.processes[name]
        process.backlog = process.backlog or []

    def thaw(self, name):
        process = self.processes[name]
        backlog, process.backlog, process.alarm = process.backlog or [], None, None
        for action in (None, *backlog):
            self._step(process, action)

    def cut(self, *groups):
        """Block both directions between the two groups of names."""
        self.network.blocked |= {pair for a, b in itertools.product(*groups) for pair in ((a, b), (b, a))}

    def isolate(self, name):
        self.cut([name], self.processes)

    def heal(self):
        self.network.blocked.clear()

    def inject(self, name, frame, key):
        """Hand a process a frame from outside the run."""
        core = self.core(name)
        origin = Origin(b"stranger", key, key)
        self._step(
            self.processes[name],
            partial(core.receive_from_neighbour, frame, key) if name else partial(core.receive, frame, origin),
        )

    # Time

    def at(self, time, action):
        heapq.heappush(self._events, (time, next(self._numbers), action))

    def run_until(self, condition, within_s=600.0):
        limit = self.now + within_s
        with np.errstate(all="ignore"):
            while not condition():
                if not self._events or self._events[0][0] > limit:
                    raise Hang(f"at {self.now:.1f} s: {self.coordinator.status(self.now).explanation}")
                self.now, _, action = heapq.heappop(self._events)
                action()

    def run_for(self, seconds):
        end = self.now + seconds
        self.at(end, lambda: None)
        self.run_until(lambda: self.now >= end, seconds + 1)

    def run_to_round(self, round):
        self.run_until(lambda: self.coordinator.state.round >= round)

    def finish(self):
        """The result, once every process has ended by itself."""
        self.run_until(lambda: not any(each.alive and each.backlog is None for each in self.processes.values()))
        return self.coordinator.result

    # What the drivers do

    def _step(self, process, action):
        if not process.alive:
            return
        if process.backlog is not None:
            process.backlog += [action] if action else []
            return
        core = process.core
        if action:
            action(self.now)
        if process.name is not COORDINATOR and core.settings and core.data is None and not core.exit:
            core.set_data(process.data, self.now)
        if process.name is COORDINATOR or not core.exit:
            core.advance(self.now)
        (self._after_coordinator if process.name is COORDINATOR else self._after_agent)(process, core)
        if process.alarm is None or core.deadline < process.alarm:
            process.alarm = max(core.deadline, self.now + 1e-6)
            self.at(process.alarm, partial(self._ring, process, process.alarm))

    def _ring(self, process, alarm):
        if process.alarm == alarm:
            process.alarm = None
            self._step(process, None)

    def _after_agent(self, process, core):
        process.alive = core.exit is None
        if (core.exit or self.now > process.saved_at + SAVE_INTERVAL_S) and (kept := core.estimate()):
            self.disks[process.name], process.saved_at = (kept[1], core.restarts), self.now
        for recipient, frame in core.outbox.frames:
            if recipient is COORDINATOR:
                target = self.processes[COORDINATOR]
                origin = Origin(core.address.encode(), process.name, process.name)
                self._carry(process, target, frame, partial(target.core.receive, frame, origin))
            elif peer := core.neighbours.peers.get(recipient):
                target = self._by_address[peer.address]
                self._carry(process, target, frame, partial(target.core.receive_from_neighbour, frame, process.name))
        core.outbox.frames.clear()

    def _after_coordinator(self, process, core):
        process.alive = not core.done
        if core.must_save or self.now > process.saved_at + SAVE_INTERVAL_S:
            self.disks[COORDINATOR], process.saved_at, core.must_save = (
                encode(core.state, ALL_FEATURES),
                self.now,
                False,
            )
        for route, frame in core.outbox.frames:
            for address, target in self._by_address.items():
                if route in (None, address.encode()):
                    self._carry(process, target, frame, partial(target.core.receive_from_coordinator, frame))
        core.outbox.frames.clear()

    def _carry(self, sender, target, frame, deliver):
        network, draw = self.network, self.random.random
        if self.wiretap:
            self.wiretap(sender.name, target.name, frame)
        if not target.alive or (sender.name, target.name) in network.blocked or draw() < network.loss:
            return
        for _ in range(1 + (draw() < network.duplication)):
            self.at(self.now + LATENCY_S + network.jitter_s * draw() ** 4, partial(self._step, target, deliver))
