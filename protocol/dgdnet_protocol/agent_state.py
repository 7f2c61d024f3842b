"""All that an agent must remember of a run. It is the content of its checkpoint."""

from dgdnet_protocol.base_model import Model


class AgentState(Model):
    run: str
    agent: str
    problem: str
    round: int
    restarts: int
    x: bytes
    duals: dict[str, bytes]
    messages_sent: int
    bytes_sent: int
