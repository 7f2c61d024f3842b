"""When the parts of a followed file arrived, kept on disk so that a restart does not make old rows young."""

import hashlib
import logging
from io import FileIO
from pathlib import Path
from typing import Literal

from dgdnet_protocol.base_model import Model
from dgdnet_protocol.settings import Count
from dgdnet_protocol.storage import write_atomically

FILE_NAME = "arrivals.json"
# After a restart a row may count for longer than max_age by this share of it.
RESOLUTION = 0.02
FINGERPRINT_BYTES = 1024

log = logging.getLogger("dgdnet")


class Mark(Model):
    """The bytes before `offset` had arrived by `time`, in seconds since 1970. `digest` is that of the last of them."""

    offset: Count
    time: float
    digest: str


class Arrivals(Model):
    format: Literal[1] = 1
    marks: list[Mark] = []


def _digest(last_bytes: bytes) -> str:
    return hashlib.sha256(last_bytes).hexdigest()[:16]


class ArrivalMemory:
    def __init__(self, folder: Path, max_age_s: float) -> None:
        self._path, self._max_age_s = folder / FILE_NAME, max_age_s
        self._marks: list[Mark] = []
        self._unsaved: Mark | None = None
        self._saved_at = 0.0
        try:
            self._marks = Arrivals.model_validate_json(self._path.read_bytes()).marks
        except FileNotFoundError:
            pass
        except (OSError, ValueError):
            log.warning("%s is damaged, unreadable or of a later dgdnet; the agent starts without it", self._path)

    def keep_marks_of(self, file: FileIO) -> None:
        """Forget those whose bytes are not in this file."""

        def is_in_place(mark: Mark) -> bool:
            start = file.seek(max(mark.offset - FINGERPRINT_BYTES, 0))
            return _digest(file.read(mark.offset - start)) == mark.digest

        self._marks = list(filter(is_in_place, self._marks))

    def forget(self) -> None:
        self._marks, self._unsaved = [], None

    def next_mark(self, offset: int) -> Mark | None:
        return next((mark for mark in self._marks if mark.offset > offset), None)

    def note(self, offset: int, time: float, last_bytes: bytes) -> None:
        if not self._marks or offset > self._marks[-1].offset:
            self._unsaved = Mark(offset=offset, time=time, digest=_digest(last_bytes))

    def save(self, now: float, *, at_once: bool = False) -> None:
        """A full disk costs the memory, not the run."""
        if self._unsaved is None or not (at_once or abs(now - self._saved_at) >= RESOLUTION * self._max_age_s):
            return
        marks = [*self._marks, self._unsaved]
        expired = sum(mark.time + self._max_age_s <= now for mark in marks)
        self._marks, self._unsaved, self._saved_at = marks[max(expired - 1, 0) :], None, now
        try:
            write_atomically(self._path, Arrivals(marks=self._marks).model_dump_json().encode(), durable=False)
        except OSError:
            return
