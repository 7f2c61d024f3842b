"""Opens a table in whichever format its contents show; the file's name does not matter."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from dgdnet_data.tables.csv_parser import CsvParser
from dgdnet_data.tables.csv_rows import split_lines
from dgdnet_data.tables.encodings import LineDecoder, read_chunks, read_start
from dgdnet_data.tables.libsvm import is_libsvm, read_libsvm
from dgdnet_data.tables.npy_and_parquet import NPY_MAGIC, PARQUET_MAGIC, read_npy, read_parquet
from dgdnet_data.tables.records import is_json_lines, read_json_lines
from dgdnet_data.tables.table import RowBatch, Table
from dgdnet_data.tables.workbook import WORKBOOK_MAGIC, read_workbook
from dgdnet_protocol.settings import TableOptions

_TOP_LINES = 8


def is_binary(start: bytes) -> bool:
    """Whether a file that begins so is in one of the formats that are not text."""
    return start.startswith((NPY_MAGIC, *WORKBOOK_MAGIC)) or is_parquet(start)


def is_parquet(start: bytes) -> bool:
    # A text file may begin with a column called PAR1.
    return start.startswith(PARQUET_MAGIC) and b"\0" in start


def open_table(path: Path, options: TableOptions) -> Table:
    start = read_start(path)
    if start.startswith(WORKBOOK_MAGIC):
        return read_workbook(path, options)
    if start.startswith(NPY_MAGIC):
        return read_npy(path, options)
    if is_parquet(start):
        return read_parquet(path, options)
    return _open_text(path, options)


def _open_text(path: Path, options: TableOptions) -> Table:
    decoder = LineDecoder(path, options.encoding, options.named_columns)
    chunks, first = read_chunks(path, decoder), []
    for chunk in chunks:
        first.append(chunk)
        if sum(each.count("\n") for each in first) >= _TOP_LINES + (options.header or 0):
            break
    top = "".join(first)
    if options.delimiter is None and "{" in top.lstrip().partition("\n")[0] and is_json_lines(split_lines(top)):
        return read_json_lines(path, chain(first, chunks), options)
    if options.delimiter is None and is_libsvm(top):
        return read_libsvm(path, chain(first, chunks), options)
    parser = CsvParser(path, top, options)

    def batches() -> Iterator[RowBatch]:
        yield from parser.parse_all(chain(first, chunks))
        if decoder.guessed:
            parser.table.notes.append(f"The text is not UTF-8 and was read as {decoder.guessed}; see the key encoding.")

    parser.table.batches = batches()
    return parser.table
