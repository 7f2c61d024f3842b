"""The errors that reach a person as a message, never as a traceback."""


class InputError(ValueError):
    """The caller's mistake. The message names the file, line or key, and the way out."""


class ObjectiveError(Exception):
    """An agent's own objective raised, or gave a value that is not finite."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row
