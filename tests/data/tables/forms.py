"""Ways to save the same rows. Each takes a header and rows of text and numbers, and gives a file's bytes."""

import gzip
import io

import openpyxl
import pyarrow
import pyarrow.parquet


def text(table, delimiter=",", number=str, cell="{}", end="\n"):
    def written(value):
        return cell.format(value if isinstance(value, str) else number(value))

    return "".join(delimiter.join(map(written, row)) + end for row in table)


def comma(number):
    return str(number).replace(".", ",")


def grouped(thousands, decimal):
    return lambda number: f"{number:,}".translate({ord(","): thousands, ord("."): decimal})


def between(table, filler):
    return filler + text(table, end="\n" + filler)


def xlsx(table, above=(), margin=0, sheets=None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [*above, *table]:
        book.active.append([None] * margin + list(row))
    for name, rows in (sheets or {}).items():
        sheet = book.create_sheet(name, 0)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def parquet(table):
    header, *rows = table
    file = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(dict(zip(header, zip(*rows, strict=True), strict=True))), file)
    return file.getvalue()


FORMS = {
    "clean": text,
    "byte-order mark": lambda table: text(table).encode("utf-8-sig"),
    "utf-16": lambda table: text(table, "\t", end="\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda table: text(table).encode("utf-16-be"),
    "utf-32": lambda table: text(table).encode("utf-32"),
    "code page": lambda table: text(table).encode("cp1252"),
    "semicolons": lambda table: text(table, ";"),
    "tabs": lambda table: text(table, "\t"),
    "bars": lambda table: text(table, "|"),
    "spaces": lambda table: text(table, " "),
    "runs of spaces": lambda table: text(table, " ", cell="{:>14}"),
    "space after comma": lambda table: text(table, ", "),
    "decimal commas": lambda table: text(table, ";", comma),
    "decimal commas and tabs": lambda table: text(table, "\t", comma),
    "decimal commas and spaces": lambda table: text(table, "  ", comma),
    "decimal commas in quotes": lambda table: text(table, ",", comma, '"{}"'),
    "thousands by comma": lambda table: text(table, ",", grouped(",", "."), '"{}"'),
    "thousands by point": lambda table: text(table, ";", grouped(".", ",")),
    "thousands by space": lambda table: text(table, ";", grouped("\u202f", ",")),
    "thousands by apostrophe": lambda table: text(table, ";", grouped("'", ".")),
    "exponents": lambda table: text(table, number="{:+.16E}".format),
    "typeset minus": lambda table: text(table, number=lambda number: str(number).replace("-", "−")),
    "quoted": lambda table: text(table, cell='"{}"'),
    "crlf": lambda table: text(table, end="\r\n"),
    "cr": lambda table: text(table, end="\r"),
    "no last newline": lambda table: text(table).rstrip(),
    "blank rows": lambda table: between(table, "\n,,\n  \n"),
    "comments": lambda table: between(table, '# checked, 1,5; "so far\n'),
    "title": lambda table: "Survey of 2024, hall 3\n\n" + text(table, ";"),
    "padded title": lambda table: "Survey" + "," * (len(table[0]) - 1) + "\n" + text(table),
    "title above spaces": lambda table: "Survey of the second hall in the year 2024\n" + text(table, " "),
    "excel's sep line": lambda table: "sep=;\n" + text(table, ";"),
    "empty trailing columns": lambda table: text(table, end=",,\n"),
    "trailing delimiter below the header": lambda table: text(table[:1]) + text(table[1:], end=",\n"),
    "other case": lambda table: text([[f" {name.upper()} " for name in table[0]], *table[1:]]),
    "repeated header": lambda table: text(table[:3]) + "\ufeff" + text(table[:1] + table[3:]),
    "gzip": lambda table: gzip.compress(text(table).encode()),
    "xlsx": xlsx,
    "xlsx with title and margin": lambda table: xlsx(table, [["Survey"], []], margin=2),
    "xlsx after remarks": lambda table: xlsx(table, sheets={"Read me": [["About"], ["these data"]]}),
    "parquet": parquet,
}
