"""The two kinds of fault that come from outside: a person's input, and a peer's message."""


class InputError(ValueError):
    """The caller's mistake. The message names the file, line or key, and the way out."""


class ProtocolError(Exception):
    """A peer's violation. The message is dropped and counted, and the process goes on."""
