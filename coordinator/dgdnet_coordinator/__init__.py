"""The coordinator: a state machine, the driver that gives it sockets, and the run folder."""
