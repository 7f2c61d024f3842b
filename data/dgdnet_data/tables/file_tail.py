"""The lines that are added to a file, through rotation, truncation and absence."""

import os
import stat
import weakref
from collections.abc import Callable, Iterator
from io import FileIO
from pathlib import Path
from typing import NamedTuple

from dgdnet_data.tables.arrival_memory import FINGERPRINT_BYTES, ArrivalMemory
from dgdnet_data.tables.encodings import CHUNK_BYTES, GZIP_MAGIC, LineDecoder
from dgdnet_data.tables.formats import is_binary
from dgdnet_data.tables.live_text import not_followable
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions


class Lines(NamedTuple):
    """Whole lines, and how long ago they were written at the least."""

    text: str
    age_s: float = 0.0


class Break(NamedTuple):
    """The lines so far have ended. If `starts_over`, those that follow may be laid out in another way."""

    torn_line: bool
    starts_over: bool = True
    mid_line: bool = False


def open_without_blocking(path: Path) -> FileIO:
    return FileIO(path, opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK | os.O_NOCTTY))


def why_unreadable(path: Path, error: OSError) -> str:
    if isinstance(error, FileNotFoundError):
        return f"{path} does not exist. Its rows are read once it does; check the path, and what should write it."
    return f"{path} cannot be read: {error.strerror or error}. Its rows are read once it can be."


class FileTail:
    """`trouble` is a cause that may pass by itself, and `refusal` one that lies in the file's contents."""

    def __init__(
        self, path: Path, options: TableOptions, wall_clock: Callable[[], float], arrivals: ArrivalMemory | None = None
    ) -> None:
        self._arrivals = arrivals
        self.trouble: str | None = None
        self.refusal: str | None = None
        self._path, self._options, self._wall_clock = path, options, wall_clock
        self._file: FileIO | None = None
        self._rewind()

    def read(self, now: float) -> Iterator[Lines | Break]:
        self.trouble = None
        # Looking before reading means that the old file's last rows are in once the new one is taken up.
        try:
            current = self._path.stat()
        except OSError as error:
            current, self.trouble = None, why_unreadable(self._path, error)
        try:
            yield from self._read_on(is_new=False)
        except OSError as error:  # as when a network share has gone
            self.trouble = why_unreadable(self._path, error)
            self.close()
        try:
            if current and self._is_another_file(current):
                yield from self._take_up(current)
        except OSError as error:
            self.trouble = why_unreadable(self._path, error)
        if self._arrivals:
            self._arrivals.save(self._wall_clock())

    def close(self) -> None:
        if self._arrivals:
            self._arrivals.save(self._wall_clock(), at_once=True)
        if self._file:
            self._close_file()
        self._file = None

    def _is_another_file(self, current: os.stat_result) -> bool:
        if self._file is None:
            return True
        # While the new file is empty, the writer may still hold the old one.
        return bool(current.st_size) and not os.path.samestat(current, os.fstat(self._file.fileno()))

    def _take_up(self, current: os.stat_result) -> Iterator[Lines | Break]:
        file, replaces_one = open_without_blocking(self._path), self._file is not None
        self.close()
        self._file, self._close_file = file, weakref.finalize(self, file.close)
        if self._arrivals:
            self._arrivals.keep_marks_of(file)
        # An editor or rsync replaces a file with a longer copy, whose first rows are not new.
        if replaces_one and (current.st_size <= self._offset or self.refusal):
            yield self._start_over()
        yield from self._read_on(is_new=True)

    def _rewind(self) -> None:
        self._offset, self._last_bytes, self.refusal = 0, b"", None
        self._decoder = LineDecoder(self._path, self._options.encoding, self._options.named_columns, lenient=True)

    def _start_over(self) -> Break:
        torn_line = bool(self._decoder.unfinished.strip())
        self._rewind()
        if self._arrivals:
            self._arrivals.forget()
        return Break(torn_line)

    def _read_on(self, *, is_new: bool) -> Iterator[Lines | Break]:
        if (file := self._file) is None:
            return
        # A size alone misses a file that was cut and refilled, so the bytes read last must still be in place.
        file.seek(self._offset - len(self._last_bytes))
        if file.read(len(self._last_bytes)) != self._last_bytes:
            yield self._start_over()
        file.seek(self._offset)
        status = os.fstat(file.fileno())
        age_s = max(0.0, self._wall_clock() - status.st_mtime) if is_new else 0.0
        # Stopping at the present size ends the call even if the writer is the quicker.
        size = status.st_size if stat.S_ISREG(status.st_mode) else 0
        while self._offset < size and not self.refusal:
            mark, now = self._arrivals.next_mark(self._offset) if self._arrivals else None, self._wall_clock()
            if not (piece := file.read(min(CHUNK_BYTES, mark.offset - self._offset) if mark else CHUNK_BYTES)):
                return
            text = self._decode(piece)
            if self._arrivals:
                self._arrivals.note(self._offset, now - age_s, self._last_bytes)
            if text:
                yield Lines(text, max(age_s, now - mark.time) if mark else age_s)

    def _decode(self, piece: bytes) -> str:
        is_start = self._offset == 0
        self._offset += len(piece)
        self._last_bytes = (self._last_bytes + piece)[-FINGERPRINT_BYTES:]
        try:
            if is_start and (is_binary(piece) or piece.startswith(GZIP_MAGIC)):
                raise not_followable(self._path)
            return self._decoder.feed(piece)
        except InputError as error:
            self.refusal = str(error)
            return ""
