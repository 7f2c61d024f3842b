"""The agent: a state machine, the driver that gives it sockets, and its checkpoint."""
