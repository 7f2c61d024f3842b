"""A column of points in well-known text, as GeoPandas and QGIS export it: POINT (13.4 52.5)."""

import re

from dgdnet_data.tables.csv_rows import Row

_POINT = re.compile(r"POINT ?Z? ?\((\S+) (\S+)(?: \S+)?\)", re.IGNORECASE)


def with_points_split(rows: list[Row]) -> list[Row]:
    """The rows with such a column as two, which the header calls x and y."""
    last = rows[-1].cells if rows else ()
    column = next((column for column, cell in enumerate(last) if _POINT.fullmatch(cell)), None)
    if column is None:
        return rows
    header = next(row for row in rows if len(row.cells) > column)

    def split(row: Row) -> Row:
        if len(row.cells) <= column:
            return row
        cell = row.cells[column]
        point = _POINT.fullmatch(cell)
        pair = point.groups() if point else (f"{cell} x", f"{cell} y") if row is header else (cell, cell)
        return Row(row.line, (*row.cells[:column], *pair, *row.cells[column + 1 :]))

    return list(map(split, rows))
