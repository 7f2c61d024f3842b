"""The lines that come through standard input, a named pipe or a device such as a serial port.

Nothing is read ahead: what has not been asked for waits in the system's buffer, and a quicker writer has to wait.
"""

import math
import os
import select
import stat
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path

from dgdnet_data.tables.encodings import CHUNK_BYTES, LineDecoder, reading
from dgdnet_data.tables.file_tail import Break, Lines, open_without_blocking, why_unreadable
from dgdnet_data.tables.limits import check_unpacked
from dgdnet_protocol.errors import InputError

STANDARD_INPUT = Path("standard input")
# A script may open a named pipe anew for each row.
WRITER_ABSENCE_S = 60.0


def is_stream(path: Path) -> bool:
    mode = path.stat().st_mode
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


@contextmanager
def saved_standard_input() -> Iterator[Path]:
    """All of standard input in a temporary file, for the readers that need one. Errors do not name that file."""
    if os.isatty(0):
        raise InputError("--data - reads standard input, which is a terminal here; pipe a table in, or name a file")
    with tempfile.NamedTemporaryFile(prefix="dgdnet-") as file:
        with reading(STANDARD_INPUT):
            while piece := os.read(0, CHUNK_BYTES):
                file.write(piece)
                check_unpacked(STANDARD_INPUT, file.tell())
            file.flush()
        try:
            yield Path(file.name)
        except InputError as error:
            raise InputError(str(error).replace(file.name, str(STANDARD_INPUT))) from None


class _Stream:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self.trouble: str | None = None
        self.refusal: str | None = None
        self._path, self._encoding = path, encoding
        self._decoder = self._new_decoder()

    def _new_decoder(self) -> LineDecoder:
        decoder = LineDecoder(self._path, self._encoding or "utf-8", lenient=True)
        if self._encoding is None:
            decoder.feed(b"\n")  # This fixes the encoding, or else noise could pass for a byte-order mark.
        return decoder

    def _lines(self, data: bytes) -> Iterator[Lines]:
        try:
            if text := self._decoder.feed(data):
                self.refusal = None
                yield Lines(text)
        except InputError:
            self._decoder = self._new_decoder()
            self.refusal = f"{self._path} is not {self._encoding} text. Correct the key encoding under [problem]."

    def _end(self, *, starts_over: bool) -> Iterator[Lines | Break]:
        """Only JSON shows whether a last line without its newline is whole."""
        rest, self._decoder = self._decoder.unfinished.strip(), self._new_decoder()
        if rest.endswith("}"):
            yield Lines(rest + "\n")
        yield Break(bool(rest) and not rest.endswith("}"), starts_over, mid_line=True)


class StandardInput(_Stream):
    """The descriptor stays in blocking mode, since the shell and other programs may share it."""

    def __init__(self, encoding: str | None, descriptor: int = 0) -> None:
        super().__init__(STANDARD_INPUT, encoding)
        self._descriptor: int | None = descriptor

    def read(self, now: float) -> Iterator[Lines | Break]:
        if self._descriptor is None:
            return
        data, has_ended = b"", False
        try:
            while not has_ended and len(data) < CHUNK_BYTES and select.select([self._descriptor], [], [], 0)[0]:
                piece = os.read(self._descriptor, CHUNK_BYTES)
                data, has_ended = data + piece, not piece
        except OSError as error:
            has_ended = not isinstance(error, BlockingIOError)
        yield from self._lines(data)
        if has_ended:
            self.close()
            self.trouble = "Standard input has ended, so no more rows come. Restart the agent with what feeds it."
            yield from self._end(starts_over=True)

    def close(self) -> None:
        self._descriptor = None


class NamedStream(_Stream):
    """A named pipe or a device, which is opened again when it has been replaced or has failed."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        super().__init__(path, encoding)
        self._file: FileIO | None = None
        self._heard_at = -math.inf

    def read(self, now: float) -> Iterator[Lines | Break]:
        try:
            yield from self._read(self._file or self._open(), now)
        except OSError as error:
            self.trouble = why_unreadable(self._path, error)
            yield from self._disconnect()

    def close(self) -> None:
        if self._file:
            with suppress(OSError):
                self._close_file()
        self._file = None

    def _open(self) -> FileIO:
        self._file = open_without_blocking(self._path)
        self._close_file = weakref.finalize(self, self._file.close)
        return self._file

    def _disconnect(self) -> Iterator[Lines | Break]:
        if self._file:
            self.close()
            yield from self._end(starts_over=True)

    def _read(self, file: FileIO, now: float) -> Iterator[Lines | Break]:
        size = 0
        piece: bytes | None = None  # None means that nothing has come, and no bytes that there is no writer
        while size < CHUNK_BYTES and (piece := file.read(CHUNK_BYTES)):
            size, self._heard_at = size + len(piece), now
            yield from self._lines(piece)
        opened, trouble = os.fstat(file.fileno()), None
        if not size and not os.path.samestat(opened, self._path.stat()):
            yield from self._disconnect()
        elif piece == b"" and stat.S_ISFIFO(opened.st_mode):
            yield from self._end(starts_over=False)
            if now - self._heard_at > WRITER_ABSENCE_S:
                trouble = f"No program is writing to {self._path}. Start the one that should."
        self.trouble = trouble
