"""From a file's bytes to text with plain newlines, whatever the encoding."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from dgdnet_data.tables.limits import (
    MAX_LINE_LENGTH,
    MAX_LIVE_LINE_LENGTH,
    MAX_ROWS,
    check_limit,
    check_shape,
    check_unpacked,
)
from dgdnet_protocol.errors import InputError

CHUNK_BYTES = 2**18
GZIP_MAGIC = b"\x1f\x8b"

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850", "cp866", "koi8_r"),
]
# A few zero bytes are noise, and those at the end of a cell are padding. A longer run is what a power cut leaves.
_GAP = "\0" * 4
_LONG_GAP = re.compile(r"\0{5,}")
_PADDING = re.compile(r"(?<!\0)\0{1,3}(?!\0)|\0+(?=[\n,;|\t])")
_CONTROL = re.compile(r"[\x01-\x06\x0e-\x19]")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what can go wrong with a file into a message."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Copy it again.") from None
    except OSError as error:
        cause = "it is a folder. Name a file in it" if path.is_dir() else error.strerror or error
        raise InputError(f"{path} cannot be read: {cause}.") from None


def count_lines(data: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows as a zero in every other byte.
    even, odd = start[0:4096:2].count(0), start[1:4096:2].count(0)
    if abs(even - odd) > min(len(start), 4096) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess_encoding(data: bytes, expected: Sequence[str]) -> str:
    # Other encodings seldom form UTF-8 by chance, so a few bad bytes are damage, to be reported as such.
    as_utf8 = codecs.getincrementaldecoder("utf-8")("replace").decode(data)
    bad = as_utf8.count("\ufffd") - data.count("\ufffd".encode())
    if 2 * bad <= len(as_utf8) - len(as_utf8.encode("ascii", "ignore")):
        return "utf-8"
    sample = b"\n".join([line for line in data.splitlines() if not line.isascii()][:200])
    readings = {}
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            readings[page] = sample.decode(page).casefold()
    telling = [word.strip().casefold() for word in expected if not word.isascii()]
    for page, text in readings.items():
        if telling and all(word in text for word in telling):
            return page
    # Statistics mislead on a few accents among plain letters, where Western European is the likeliest.
    if "cp1252" in readings and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(readings)).best()
    return best.encoding if best else next(iter(readings))


class LineDecoder:
    """Takes bytes in pieces of any size and gives whole lines. `expected` words help to tell a code page.

    A decoder that is `lenient`, or for a `log`, reads past zero bytes. For a log, `damaged_lines` are those that had
    some, and `torn_lines` counts the beginnings of lines that they cut off.
    """

    def __init__(
        self,
        path: Path,
        encoding: str | None = None,
        expected: Sequence[str] = (),
        *,
        lenient: bool = False,
        log: bool = False,
    ) -> None:
        self.guessed: str | None = None
        self.unfinished = ""
        self.damaged_lines: set[int] = set()
        self.torn_lines = 0
        self._is_log, self._has_text = log, False
        self._path, self._encoding, self._expected, self._lenient = path, encoding, expected, lenient
        self._decoder: codecs.IncrementalDecoder | None = None
        self._held = b""
        self._lines = 0
        self._after_return = False

    def feed(self, data: bytes, *, final: bool = False) -> str:
        text = self._decode(data, final)
        if text:
            # A CRLF may be cut in two, and a file that ends its lines in CR must not wait for an LF.
            text, self._after_return = text.removeprefix("\n" * self._after_return), text.endswith("\r")
        if "\r" in text:
            text = io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)
        if "\0" in text:
            self._check_is_text(text)
            text = _LONG_GAP.sub(_GAP, text)
        for litter in "\ufeff\x1a":  # A joined file's byte-order mark, DOS's end of file
            if litter in text:
                text = text.replace(litter, "")
        text = self.unfinished + text
        end = len(text) if final else text.rfind("\n") + 1
        self.unfinished = text[end:]
        if self._lenient and len(self.unfinished) > MAX_LIVE_LINE_LENGTH:
            self.unfinished = '"'  # With a quote that is not closed, what is left of the line makes a bad one.
        check_limit(self._path, len(self.unfinished), MAX_LINE_LENGTH, "characters in a line")
        lines = text[:end]
        self._has_text |= bool(lines)
        return self._without_zeros(lines) if "\0" in lines else lines

    def _check_is_text(self, text: str) -> None:
        if self._lenient:
            return
        may_be_rows = self._has_text or not text.strip("\0") or any(map(str.isdigit, text))
        if not self._is_log or _CONTROL.search(text) or not may_be_rows:
            raise InputError(f"{self._path} is not text: it holds zero bytes. Save it as CSV or plain text.")

    def _without_zeros(self, text: str) -> str:
        """Of a line with a gap, only what follows the gap is kept: what precedes it was cut short."""
        lines = text.split("\n")
        for place, line in enumerate(lines):
            if "\0" not in line:
                continue
            ending = "\n" * (place < len(lines) - 1)
            torn, _, rest = _PADDING.sub("", line + ending).removesuffix("\n").rpartition("\0")
            is_torn = bool(torn.strip("\0 "))
            # A live reader counts the lost part as a bad line, which a quote that is not closed makes.
            lines[place] = '"\n' * (is_torn and self._lenient) + rest
            if self._is_log:
                self.torn_lines += is_torn
                self.damaged_lines.add(max(0, self._lines + 1 - len(lines)) + place + 1)
        return "\n".join(lines)

    def _decode(self, data: bytes, final: bool) -> str:
        if self._decoder is None:
            data, self._held = self._held + data, b""
            if self._lines == 0:
                self._encoding = _marked_encoding(data) or self._encoding
            if self._encoding is None and data.isascii():
                self._lines += count_lines(data)
                return data.decode("ascii")
            if self._encoding is None:
                if not final and len(data) < CHUNK_BYTES and b"\n" not in data and b"\r" not in data:
                    self._held = data
                    return ""
                self._encoding = _guess_encoding(data, self._expected)
                self.guessed = None if self._encoding == "utf-8" else self._encoding
            self._decoder = codecs.getincrementaldecoder(self._encoding)("replace" if self._lenient else "strict")
        try:
            text = self._decoder.decode(data, final)
        except UnicodeError as error:
            line = self._lines + data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{self._path}, line {line}: this is not {self._encoding} text. Save the file as UTF-8 or, "
                'for a data table, name its encoding under [problem], as in encoding = "cp1252".'
            ) from None
        self._lines += count_lines(data)
        return text


def _pieces(path: Path, *, packed: bool) -> Iterator[bytes]:
    with gzip.open(path) if packed else path.open("rb") as file:
        while piece := file.read(CHUNK_BYTES):
            yield piece


def read_start(path: Path) -> bytes:
    """The first bytes of a file, which tell its format."""
    with reading(path):
        if path.exists() and not path.is_file() and not path.is_dir():
            raise InputError(f"{path} is a pipe or a device. Save its contents to a file.")
        check_unpacked(path, path.stat().st_size)
        return next(_pieces(path, packed=False), b"")


def read_chunks(path: Path, decoder: LineDecoder) -> Iterator[str]:
    """The text of a plain or gzipped file, a run of whole lines at a time."""
    start = read_start(path)
    packed = start.startswith(GZIP_MAGIC)
    # Once it has freed a large block, glibc keeps its heap between chunks instead of faulting it in anew.
    np.empty(64 * len(start), np.uint8)
    with reading(path):
        # Counting is far quicker than parsing, so a file that may be past a limit is counted first.
        if packed or count_lines(start) * (path.stat().st_size // CHUNK_BYTES) > MAX_ROWS:
            size_bytes = lines = 0
            for piece in _pieces(path, packed=packed):
                size_bytes, lines = size_bytes + len(piece), lines + count_lines(piece)
                check_unpacked(path, size_bytes)
                check_shape(path, lines - 1, 1)
        for piece in _pieces(path, packed=packed):
            if text := decoder.feed(piece):
                yield text
    if text := decoder.feed(b"", final=True):
        yield text


def read_text(path: Path) -> str:
    """A whole text file, however it was encoded, with every line ending as a plain newline."""
    return "".join(read_chunks(path, LineDecoder(path)))
