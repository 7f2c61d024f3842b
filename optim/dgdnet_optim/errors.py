"""The failure of an agent's own objective, which reaches a person as a message and not as a traceback."""


class ObjectiveError(Exception):
    """An agent's own objective raised, or gave a value that is not finite."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row
