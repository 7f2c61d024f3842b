"""Tables as loggers, statistics programs and spreadsheets lay them out, and tables that only look like them."""

import io
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from dgdnet_data.tables import encodings
from dgdnet_data.tables.collector import read_dataset
from dgdnet_data.tables.encodings import read_text
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions
from tests.data.tables.forms import comma, parquet, text, xlsx
from tests.data.tables.test_follow import Log
from tests.paths import SHARED, needs_shared

CASES = Path(__file__).parent / "cases"
ROWS = np.random.default_rng(0).uniform(1, 99, (12, 3)).round(2).tolist()
NAMES = ("a", "b", "y")
NUMBERS = ("1", "2", "3")


def lines(form, rows=ROWS):
    """Each row in a form that may hold {a}, {b}, {y} and the row's number {n}."""
    return "".join(form.format(a=a, b=b, y=y, n=n) + "\n" for n, (a, b, y) in enumerate(rows, 1))


def footer(label, statistic=np.sum, rows=ROWS):
    return text([[label, *statistic(rows, axis=0).round(2).tolist()]])


DAYS = "day,a,b,y\n" + lines("d{n},{a},{b},{y}")
PEOPLE = "who,a,b,y\n" + text([[name, *row] for name, row in zip("ABCDEFGHIJKL", ROWS, strict=True)])
TOA5 = (
    '"TOA5","Site","CR6","S","OS","CPU:a","S","T"\n"TIMESTAMP","RECORD","a","b","y"\n'
    '"TS","RN","","",""\n"","","Avg","Min","Smp"\n'
)
TOA5_ROW = '"2024-01-01 {n:02}:00:00",{n},{a},{b},{y}'


@pytest.mark.parametrize(
    "name",
    [
        *("bool-percent-currency/cur.csv", "bool-percent-currency/pct.csv", "toa5/toa5.dat"),
        *(f"names-lost/{name}" for name in ("hash.csv", "savetxt.csv", "units.csv", "w.arff")),
        *(
            f"{kind}/{path.name}"
            for kind in ("logs-and-jsonl", "numeric-header", "r-write-table", "summary-rows")
            for path in sorted((CASES / kind).iterdir())
        ),
    ],
)
def test_the_cases_give_their_coefficients(name):
    data = read_dataset(CASES / name, TableOptions(), target="none")
    counters = {"units.csv": ("Time",), "flat.jsonl": ("t",)}.get(Path(name).name, ())
    assert data.names[:-3] == counters and len(data.features) == 12
    assert (data.names == NUMBERS) == name.endswith("ardu2.txt")
    a, b, y = data.features[:, -3:].T
    np.testing.assert_allclose(y, 2 * a + 3 * b + 1)


@pytest.mark.parametrize(
    ("name", "features", "rows", "solution"),
    [
        ("names-lost/ndbc.txt", ["a", "b"], 12, [2, 3, 1]),
        ("nul-bytes/d.csv", None, 6, [2, 1]),
        ("xlsx-formatted-cell/fmt.xlsx", None, 20, [2, 1]),
    ],
)
def test_the_other_cases(name, features, rows, solution):
    data = read_dataset(CASES / name, TableOptions(target="y", features=features), target="number")
    fit = np.linalg.lstsq(np.column_stack([data.features, np.ones(rows)]), data.target)[0]
    np.testing.assert_allclose(fit, solution, atol=1e-9)


@needs_shared
def test_a_real_campbell_file():
    data = read_dataset(SHARED / "toa5_hourly.dat", TableOptions(), target="none")
    assert data.names == ("BattV", "PTemp_C_Min", "PTemp_C_Max", "AirT_C(42)", "RelHumid_Avg(3)")
    assert data.features[0].tolist() == [13.23, 28.62, 30.82, 26.29, 49.31]


LOGS = {
    "toa5": TOA5 + lines(TOA5_ROW),
    "toa5 twice": TOA5 + lines(TOA5_ROW, ROWS[:5]) + TOA5 + lines(TOA5_ROW, ROWS[5:]),
    "r": '"a" "b" "y"\n' + lines('"{n}" {a} {b} {y}'),
    "numpy": "# a b y\n" + text(ROWS, " "),
    "units in a comment": "#a b y\n#m/s hPa degC\n" + text(ROWS, " "),
    "units": "a,b,y\nsec,degC,kW\n" + text(ROWS),
    "banner": "Initializing SD card...\ncard initialized.\na,b,y\n" + text(ROWS),
    "arduino times": "12:00:00.001 -> Ready\n12:00:00.002 -> a,b,y\n" + lines("12:00:{n:02}.123 -> {a},{b},{y}"),
    "bracketed times": lines("[2024-01-01 12:00:{n:02}.123] a={a} b={b} y={y}"),
    "json with times": lines('12:00:{n:02}.123 > {{"a": {a}, "b": {b}, "y": {y}}}'),
    "json after a banner": "Booting\nWiFi connected\n" + lines('{{"a": {a}, "b": {b}, "y": {y}}}'),
    "plotter": lines("a:{a},b:{b},y:{y}"),
    "plotter with tabs": lines("a:{a}\tb:{b}\ty:{y}"),
    "pairs with units": "Firmware: 1.2\nBaud: 9600\n" + lines("a: {a} *C b: {b}% y = {y} hPa"),
    "pairs after a date": lines("2024-01-01T12:00:{n:02} INFO a={a} b={b} y={y}"),
    "a pair on each line": "BME280 test\n\n" + lines("a = {a} °C\nb = {b} hPa\ny = {y} %\n"),
    "percent": "a,b,y\n" + lines("{a}%,{b} %,${y}"),
    "zeros between lines": "a,b,y\n" + text(ROWS[:4]) + "\0" * 700 + text(ROWS[4:]) + "\0" * 9,
    "zeros after a torn line": "a,b,y\n" + text(ROWS[:4]) + "1,2,3" + "\0" * 700 + text(ROWS[4:]),
    "zeros as padding": "a,b,y\n" + lines("{a}\0\0\0\0\0,{b},{y}\0"),
}
FILES = {
    "r with tabs": "a\tb\ty\n" + lines("{n}\t{a}\t{b}\t{y}"),
    "r below a title": "Survey\n\na\tb\ty\t\n" + lines("{n}\t{a}\t{b}\t{y}\t"),
    "r with dates": "date\ta\tb\ty\n" + lines("{n}\t2024-01-{n:02}\t{a}\t{b}\t{y}"),
    "r with commas": '"a","b","y"\n' + lines('"{n}7",{a},{b},{y}'),
    "r with names": '"a" "b" "y"\n' + lines('"Mazda RX{n}" {a} {b} {y}'),
    "r without quotes": "a b y\n" + lines("car{n} {a} {b} {y}"),
    "numpy with commas above spaces": "# run 3\n# a, b, y\n" + text(ROWS, " "),
    "numpy with spaces above commas": "# a b y\n# -----\n" + text(ROWS),
    "one unit": "time,a,b,y\n,,°C,\n" + lines("12:{n:02},{a},{b},{y}"),
    "two rows of units": "a,b,y\n[m],[s],1\nmm,kg,-\n" + text(ROWS),
    "arff": "% Title\n@RELATION r\n\n@ATTRIBUTE 'a' REAL\n@attribute b\tnumeric\n@attribute c {'x, y',z}\n"
    "@attribute y real\n@DATA\n% rows\n" + lines("{a}, {b}, 'x, y', {y}") + "1,?,z,2\n",
    "sparse arff": "@relation r\n@attribute a real\n@attribute c {x,z}\n@attribute b real\n@attribute y real\n@data\n"
    + lines("{{0 {a}, 2 {b}, 3 {y}}}"),
    "euros": "a;b;y\n" + lines("{a} €;EUR {b};{y}\u00a0%").replace(".", ","),
    "messages among rows": "a,b,y\n" + text(ROWS[:5]) + "Failed to read from sensor!\n" + text(ROWS[5:]),
    "torn last line": "a,b,y\n" + text(ROWS) + "1.5,2",
    "torn in a quote": TOA5 + lines(TOA5_ROW) + '"2024-01-0',
    "torn before zeros": "a,b,y\n" + text(ROWS) + "1.5,2,3" + "\0" * 40,
    "long cell": "a,b,y,note\n" + text(ROWS[:1], end=f',"{"x, " * 100_000}"\n') + text(ROWS[1:], end=",ok\n"),
    "cell of many lines": "a,b,y,note\n"
    + text(ROWS[:1], end=',"' + 'one; ""two""\n' * 500 + '"\n')
    + text(ROWS[1:], end=",ok\n"),
    "total and average": DAYS + "\n" + footer("TOTAL:") + footer("Average", np.mean) + "Source: meter\n",
    "statistics": PEOPLE + footer("Min", np.min) + footer("Max", np.max) + footer("Std. dev.", np.std),
    "german": PEOPLE + footer("Summe") + footer("Mittelwert", np.mean),
    "an unknown word": PEOPLE + footer("Kokku"),
    "a qualified total": PEOPLE + footer("Total (kWh)") + footer("Monthly average", np.mean),
    "no label": PEOPLE + footer("") + footer("", np.mean),
    "no label column": "a,b,y\n" + text(ROWS) + footer("")[1:] + footer("", np.mean)[1:],
    "a short total": DAYS + "Total,1234.5\n",
    "a remark below numbers": "a,b,y\n" + text(ROWS) + "Source: meter,,\n",
    "subtotals": "site,a,b,y\n"
    + lines("N,{a},{b},{y}", ROWS[:7])
    + footer("N Total", rows=ROWS[:7])
    + lines("S,{a},{b},{y}", ROWS[7:])
    + footer("S Total", rows=ROWS[7:])
    + footer("Grand Total"),
    "a total on top": "day,a,b,y\n" + footer("Total") + lines("d{n},{a},{b},{y}"),
    "a sheet's totals": xlsx([["day", *NAMES], *(["d", *row] for row in ROWS), ["Sum", 1, 2, 3], ["Mean", 1, 2, 3]]),
}


@pytest.mark.parametrize("chunk_bytes", [150, 2**18])
@pytest.mark.parametrize("form", [*LOGS, *FILES])
def test_a_layout_gives_its_names_and_rows(read, monkeypatch, form, chunk_bytes):
    content = (LOGS | FILES)[form]
    monkeypatch.setattr(encodings, "CHUNK_BYTES", max(chunk_bytes, len(content) // 10))
    data = read(content)
    assert (data.names, data.features.tolist()) == (NAMES, ROWS)
    assert read(content, target="y", features=["b"]).features.tolist() == [[b] for _, b, _ in ROWS]
    assert data.notes or not data.skipped or "arff" in form


@pytest.mark.parametrize("by_line", [False, True])
@pytest.mark.parametrize("form", LOGS)
def test_a_log_that_is_followed(save, form, by_line):
    log = Log(save(""))
    log.poll()
    for piece in LOGS[form].splitlines(keepends=True) if by_line else [LOGS[form]]:
        log.append(piece)
        log.poll()
    assert (log.rows(), log.data.names, log.follower.trouble) == (ROWS, ("a", "b"), None)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("Country,2021,2022,2023\n" + lines("c{n},{a},{b},{y}"), ("2021", "2022", "2023")),
        ("Place,Rain,,\nsite,2021,2022,2023\n" + lines("c{n},{a},{b},{y}"), ("2021", "2022", "2023")),
        ("2010,2015,2020\n" + text(ROWS), ("2010", "2015", "2020")),
        ("Rain\n\n,2022,2021,mean\n" + lines("c{n},{a},{b},{y}"), ("2022", "2021", "mean")),
        ("when;0,5;1;2,5\n" + text([["1.2.2024", *row] for row in ROWS], ";", comma), ("0,5", "1", "2,5")),
        (lines("Spin X: {a}, Y: {b} rad/s\nT: {y} *C 70.1 *F\n"), ("Spin X", "Spin Y", "T")),
        ("5%,50%,95%\n" + text(ROWS), ("5%", "50%", "95%")),
        (
            lines("Humidity: {a} %  Heat index: {b}°C Wind speed: {y} m/s"),
            ("Humidity", "Heat index", "Wind speed"),
        ),
        ("Initializing SD card...\nSensor ready\n" + text(ROWS, " "), NUMBERS),
        ("# my sensor data\n" + text(ROWS), NUMBERS),
        ("Survey of halls\n" + lines("m{n} {a} {b} {y}"), ("2", "3", "4")),
        ("North hall survey\nwho a b y\n" + lines("m{n} {a} {b} {y}"), NAMES),
        ("Station,North,Hall\nA,B,C\n" + text(ROWS), ("A", "B", "C")),
        ("a,b,y,query\n" + lines("{a},{b},{y},page={n}"), NAMES),
        ("Interval: 10\nGain: 2\na,b,y\n" + text(ROWS), NAMES),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_other_names(read, content, names):
    data = read(content)
    assert (data.names, data.features.tolist()) == (names, ROWS)


@pytest.mark.parametrize(
    "content",
    [
        PEOPLE + "Max,50,50,50\n",
        PEOPLE + "Max,99,99,99\n",
        text([[2**n, 2 ** (n + 1)] for n in range(13)]),
        PEOPLE + "SD,50,50,50\n",
        PEOPLE + "Total Energies,50,50,50\n",
        PEOPLE + ",50,50,50\n",
        PEOPLE.replace("C,", "Average,") + "Average,50,50,50\n",
        "gw,1,2,3\n" + lines("m{n},{a},{b},{y}", np.round(ROWS).astype(int)),
    ],
    ids=["a name", "the tallest", "doubling", "a state", "a company", "no name", "a category", "a first row in order"],
)
def test_rows_that_only_look_special_are_data(read, content):
    data = read(content)
    assert (len(data.features), data.skipped) == (13, 0)


def test_a_total_that_does_not_add_up_is_kept_and_named(read):
    data = read(DAYS.replace("d5,", "Total,"))
    assert data.features.tolist() == ROWS and 'Line 6 says "Total"' in " ".join(data.notes)


def test_a_total_without_a_label_is_checked_against_the_whole_file(read, monkeypatch):
    monkeypatch.setattr(encodings, "CHUNK_BYTES", 500)
    data = read("day,a,b,y\n" + lines("d,{a},{b},{y}", ROWS * 30) + footer("", rows=ROWS * 30))
    assert (data.features.tolist(), data.skipped) == (ROWS * 30, 1)


@pytest.mark.parametrize(
    ("content", "message", "key"),
    [
        ((CASES / "split-decimals/d.csv").read_text(), "line 2.*decimal commas", {"decimal": "."}),
        ("x,y\n1,5,3\n2,5,5\n3,5,7\n", "line 2.*decimal commas", {"ragged": "skip"}),
        ("5,10,20\n" + text(ROWS), "line 1: this could be a header", {"header": True}),
        ("400.5,410.5,420.5\n" + text(np.divide(ROWS, 9).tolist()), "line 1: this could be", {"header": False}),
        ("time,a,b\n" + lines("{n},{a},{b},{y}"), "line 2: this row has 4 cells", {"header": False}),
        ("a,b,y\n" + text(ROWS) + "1.5,2\n", "line 14: this row has 2 cells", {"ragged": "skip"}),
    ],
    ids=["split", "split without padding", "depths", "wavelengths", "a name is lacking", "short but finished"],
)
def test_what_could_mean_two_things_is_refused(read, content, message, key):
    with pytest.raises(InputError, match=message):
        read(content)
    read(content, **key)


def test_stray_quotes_do_not_swallow_the_rows_between_them(read):
    with pytest.raises(InputError, match="line 2: a quote"):
        read('a,note\n1,"x\n' + "2,y\n" * 200 + '3,"z\n4,w\n')


def test_pairs_stay_cells_where_columns_are_given_by_number(read):
    assert read(lines("a: {a} y: {y}"), target=4).target.tolist() == [y for _, _, y in ROWS]


def test_sums_of_money(read):
    cells = ["$1,234", "-$5", "$-6", "($1,000)", "$(7)", "£8", "9 USD"]
    assert read(text([["a"], *zip(cells)], cell='"{}"')).features[:, 0].tolist() == [1234, -5, -6, -1000, -7, 8, 9]


def test_zero_bytes_are_refused_in_what_is_no_table(save):
    with pytest.raises(InputError, match="zero bytes"):
        read_text(save("1,2\n\0\0\0\0\0"))


def test_a_hidden_sheet_is_read_only_by_its_name(read):
    book, file = openpyxl.load_workbook(io.BytesIO(xlsx([NAMES, *ROWS], sheets={"Lists": [[1], [2]]}))), io.BytesIO()
    book["Lists"].sheet_state, book.active = "hidden", 1
    book.save(file)
    data = read(file.getvalue())
    assert data.features.tolist() == ROWS and '"Lists"' in data.notes[0]
    assert read(file.getvalue(), sheet="Lists").features.tolist() == [[1], [2]]


def test_parquet_columns_of_odd_types_matter_only_if_used(read):
    odd = {
        "list": pyarrow.array([[1], [2]]),
        "struct": pyarrow.array([{"k": 1}, None]),
        "map": pyarrow.array([[("k", 1)], []], pyarrow.map_(pyarrow.string(), pyarrow.int8())),
        "time": pyarrow.array([1, 2], pyarrow.time64("ns")),
        "zoned": pyarrow.array([1, 2], pyarrow.timestamp("ns", "Europe/Paris")),
        "far": pyarrow.array([2**30, 2], pyarrow.date32()),
        "uuid": pyarrow.array([b"\xff" * 16] * 2, pyarrow.uuid()),
        "null": pyarrow.nulls(2),
    }
    file = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table({"a": [1.5, 2], **odd}), file)
    assert read(file.getvalue()).names == ("a",)
    with pytest.raises(InputError, match='column "list"'):
        read(file.getvalue(), features=["list"])
    assert read(parquet([["a", "code"], [1, "1,234"]]), features=["a"]).features.tolist() == [[1]]
