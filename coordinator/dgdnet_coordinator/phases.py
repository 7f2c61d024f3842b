"""The phases of a run, and the one table of transitions between them."""

from enum import Enum, StrEnum, auto

from dgdnet_protocol.messages import ReportedPhase


class Phase(StrEnum):
    GATHERING = auto()  # the agents of the run file are joining
    RECONFIGURING = auto()  # the epoch is outdated, and the next has not been opened
    HOLDING = auto()  # no epoch can run until an agent or a link returns
    PREPARING = auto()  # the agents compute the preconditioner, and the step is not yet set
    RUNNING = auto()
    COLLECTING = auto()  # the run has its ending, and waits for every agent's estimate
    DRAINING = auto()  # the same, but only until a deadline
    ENDED = auto()  # the result is made, and the agents are being told to stop
    DONE = auto()

    @property
    def reported(self) -> ReportedPhase:
        """The name in a status message, which tells fewer phases apart."""
        return _REPORTED[self]

    @property
    def is_waiting_for_agents(self) -> bool:
        return self in (Phase.GATHERING, Phase.RECONFIGURING, Phase.HOLDING)

    @property
    def is_iterating(self) -> bool:
        return self in (Phase.PREPARING, Phase.RUNNING)

    @property
    def is_closing(self) -> bool:
        return self in (Phase.COLLECTING, Phase.DRAINING)

    @property
    def has_ended(self) -> bool:
        return self in (Phase.ENDED, Phase.DONE)

    def allows(self, trigger: "Trigger") -> bool:
        return trigger in TRANSITIONS[self]

    def after(self, trigger: "Trigger") -> "Phase":
        assert self.allows(trigger), f"{trigger.name} cannot happen while the run is {self}"
        return TRANSITIONS[self][trigger]


class Trigger(Enum):
    STARTED = auto()  # the problem and the method are agreed, or have been read from a checkpoint
    EPOCH_OUTDATED = auto()  # the agents, the links or the step must change
    EPOCH_OPENED = auto()
    SERVICE_PUBLISHED = auto()  # the agents have their neighbours, and form epochs themselves
    BLOCKED = auto()  # the agents that are left cannot run an epoch
    STEP_SET = auto()
    ENDING_REACHED = auto()  # converged, diverged, or out of rounds; perhaps while the coordinator was away
    ENDING_WITHDRAWN = auto()  # it was that of other agents than are now there
    DEADLINE_SET = auto()  # the ending stands, but not every estimate may come
    CUT_SHORT = auto()  # by a signal, bad input, or a fault that has outlasted the run's patience
    RESULT_MADE = auto()
    AGENTS_STOPPED = auto()


TRANSITIONS: dict[Phase, dict[Trigger, Phase]] = {
    Phase.GATHERING: {
        Trigger.EPOCH_OUTDATED: Phase.GATHERING,
        Trigger.STARTED: Phase.RECONFIGURING,
        Trigger.CUT_SHORT: Phase.DRAINING,
    },
    Phase.RECONFIGURING: {
        Trigger.EPOCH_OUTDATED: Phase.RECONFIGURING,
        Trigger.EPOCH_OPENED: Phase.PREPARING,
        Trigger.SERVICE_PUBLISHED: Phase.RUNNING,
        Trigger.BLOCKED: Phase.HOLDING,
        Trigger.ENDING_REACHED: Phase.COLLECTING,
        Trigger.CUT_SHORT: Phase.DRAINING,
    },
    Phase.HOLDING: {
        Trigger.EPOCH_OUTDATED: Phase.RECONFIGURING,
        Trigger.CUT_SHORT: Phase.DRAINING,
    },
    Phase.PREPARING: {
        Trigger.EPOCH_OUTDATED: Phase.RECONFIGURING,
        Trigger.STEP_SET: Phase.RUNNING,
        Trigger.ENDING_REACHED: Phase.COLLECTING,
        Trigger.CUT_SHORT: Phase.DRAINING,
    },
    Phase.RUNNING: {
        Trigger.EPOCH_OUTDATED: Phase.RECONFIGURING,
        Trigger.ENDING_REACHED: Phase.COLLECTING,
        Trigger.CUT_SHORT: Phase.DRAINING,
    },
    Phase.COLLECTING: {
        Trigger.EPOCH_OUTDATED: Phase.COLLECTING,
        Trigger.ENDING_WITHDRAWN: Phase.RECONFIGURING,
        Trigger.DEADLINE_SET: Phase.DRAINING,
        Trigger.CUT_SHORT: Phase.DRAINING,
        Trigger.RESULT_MADE: Phase.ENDED,
    },
    Phase.DRAINING: {
        Trigger.EPOCH_OUTDATED: Phase.DRAINING,
        Trigger.DEADLINE_SET: Phase.DRAINING,
        Trigger.RESULT_MADE: Phase.ENDED,
    },
    Phase.ENDED: {
        Trigger.AGENTS_STOPPED: Phase.DONE,
    },
    Phase.DONE: {},
}

_REPORTED: dict[Phase, ReportedPhase] = {
    Phase.GATHERING: "gathering",
    Phase.RECONFIGURING: "gathering",
    Phase.HOLDING: "holding",
    Phase.PREPARING: "preparing",
    Phase.RUNNING: "running",
    Phase.COLLECTING: "closing",
    Phase.DRAINING: "closing",
    Phase.ENDED: "ended",
    Phase.DONE: "ended",
}
