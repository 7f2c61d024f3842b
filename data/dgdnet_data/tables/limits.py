"""How large a table may be."""

from pathlib import Path

from dgdnet_protocol.errors import InputError

MAX_ROWS = 20_000_000
MAX_COLUMNS = 1_000_000
MAX_CELLS = 250_000_000
MAX_SHEET_CELLS = 20_000_000
MAX_UNPACKED_BYTES = 2**31
MAX_LINE_LENGTH = 2**25
MAX_LIVE_LINE_LENGTH = 2**22
MAX_LABEL_LENGTH = 256


def check_limit(path: Path, count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise InputError(f"{path} has more than {limit:,} {unit}, which is the limit. Use a smaller file.")


def check_shape(path: Path, rows: int, columns: int) -> None:
    check_limit(path, rows, MAX_ROWS, "rows")
    check_limit(path, columns, MAX_COLUMNS, "columns")
    check_limit(path, rows * columns, MAX_CELLS, "cells")


def check_unpacked(path: Path, size_bytes: int) -> None:
    check_limit(path, size_bytes, MAX_UNPACKED_BYTES, "bytes when unpacked")
