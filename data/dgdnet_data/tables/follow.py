"""Following a text table that another program keeps writing."""

import os
import re
import weakref
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from dgdnet_data.tables.columns import Target
from dgdnet_data.tables.csv_parser import CsvParser
from dgdnet_data.tables.dataset import Collector, Dataset
from dgdnet_data.tables.encodings import CHUNK_BYTES, GZIP_MAGIC, LineDecoder, read_start, reading
from dgdnet_data.tables.formats import is_binary
from dgdnet_data.tables.libsvm import is_libsvm
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions

_FINGERPRINT_BYTES = 1024
_ROW_OF_DATA = re.compile(r"^(?!#).*\d\"?[,;|\t ]+\"?[-+.]?\d", re.MULTILINE)


class _Tail:
    """The lines added to a path, through rotation and truncation."""

    def __init__(self, path: Path, options: TableOptions) -> None:
        self.torn_lines = 0
        self._path, self._options = path, options
        start = read_start(path)
        if is_binary(start) or start.startswith(GZIP_MAGIC):
            raise _not_followable(path)
        self._open()
        self._rewind()

    def _open(self) -> None:
        self._file = self._path.open("rb", buffering=0)
        self.close = weakref.finalize(self, self._file.close)

    def _rewind(self) -> None:
        self._offset, self._last_bytes = 0, b""
        self._decoder = LineDecoder(self._path, self._options.encoding, self._options.named_columns, lenient=True)

    def _continues(self) -> bool:
        """Whether the bytes read last are still in place. A size alone misses a file cut and refilled."""
        self._file.seek(self._offset - len(self._last_bytes))
        return self._file.read(len(self._last_bytes)) == self._last_bytes

    def _start_over(self) -> None:
        self.torn_lines += bool(self._decoder.unfinished.strip())
        self._rewind()

    def _read_on(self) -> Iterator[str]:
        if not self._continues():
            self._start_over()
        self._file.seek(self._offset)
        while piece := self._file.read(CHUNK_BYTES):
            self._offset += len(piece)
            self._last_bytes = (self._last_bytes + piece)[-_FINGERPRINT_BYTES:]
            if text := self._decoder.feed(piece):
                yield text

    def read(self) -> Iterator[str]:
        # Looking before reading means that the old file's last rows are in once the new one is taken up.
        try:
            current = self._path.stat()
        except FileNotFoundError:
            current = None
        yield from self._read_on()
        # While the new file is empty, the writer may still hold the old one.
        if current and current.st_size and not os.path.samestat(current, os.fstat(self._file.fileno())):
            close_old = self.close
            try:
                self._open()
            except FileNotFoundError:
                return
            close_old()
            # An editor or rsync replaces a file with a longer copy, whose first rows are not new.
            if current.st_size <= self._offset:
                self._start_over()
            yield from self._read_on()


def _not_followable(path: Path) -> InputError:
    return InputError(f"{path} cannot be followed: only a plain text table, such as CSV, can. Drop --follow.")


class Follower:
    """The latest `window` usable rows of a growing file, or all of them if `window` is 0."""

    def __init__(self, path: Path, options: TableOptions, *, target: Target, window: int) -> None:
        self._path, self._target, self._window = path, target, window
        self._options = options.model_copy(update={"ragged": "skip"})
        self._tail: _Tail | None = None
        self._top = ""
        self._reader: tuple[CsvParser, Collector] | None = None
        self._current: Dataset | None = None

    def poll(self) -> Dataset | None:
        """The current rows: on the first call, and after that whenever they or the skipped count change."""
        before = self._current
        parts = [self._no_rows() if before is None else before]
        with reading(self._path):
            tail = self._tail = self._tail or _Tail(self._path, self._options)
            for text in tail.read():
                if (part := self._parse(text)) is not None:
                    parts.append(part)
                    if self._window:
                        parts = [self._joined(parts)]
        torn, tail.torn_lines = tail.torn_lines, 0
        if parts[0] is before and len(parts) == 1 and not torn:
            return None
        joined = self._joined(parts)
        self._current = replace(joined, skipped=joined.skipped + torn)
        return self._current

    def close(self) -> None:
        if self._tail:
            self._tail.close()

    def _no_rows(self) -> Dataset:
        names = tuple(self._options.features or ())
        target = None if self._target == "none" else np.empty(0)
        groups = None if self._options.split_by is None else np.empty(0, str)
        return Dataset(names, np.empty((0, len(names))), target, groups, 0)

    def _parse(self, text: str) -> Dataset | None:
        """What these lines add, or None if nothing."""
        if self._reader is None:
            return self._parse_top(text)
        parser, collector = self._reader
        collector.add(parser.parse(text))
        part = collector.take_dataset()
        return part if len(part.features) or part.skipped else None

    def _parse_top(self, text: str) -> Dataset | None:
        """Until a number has come, a title cannot be told from the header, so the top is read anew."""
        self._top += text
        if is_libsvm(self._top):
            raise _not_followable(self._path)
        try:
            parser = CsvParser(self._path, self._top, self._options, lenient=True)
            collector = Collector(parser.table, self._options, self._target, lenient=True)
        except InputError:
            if _ROW_OF_DATA.search(self._top) or len(self._top) > CHUNK_BYTES:
                raise
            return None
        batch = parser.parse(self._top)
        has_numbers = np.isfinite(batch.values).any()
        if has_numbers or len(self._top) > CHUNK_BYTES:
            collector.add(batch)
            self._reader, self._top = (parser, collector), ""
            return collector.take_dataset()
        return replace(collector.take_dataset(), skipped=0)

    def _joined(self, parts: list[Dataset]) -> Dataset:
        filled = [part for part in parts if len(part.features)] or parts[-1:]
        targets = [part.target for part in filled if part.target is not None]
        groups = [part.groups for part in filled if part.groups is not None]
        whole = replace(
            parts[-1],
            features=np.concatenate([part.features for part in filled]),
            target=np.concatenate(targets) if targets else None,
            groups=np.concatenate(groups) if groups else None,
            skipped=sum(part.skipped for part in parts),
        )
        return whole.take(slice(-self._window, None))
