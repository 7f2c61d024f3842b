import os
import select
import tty
from pathlib import Path

import pytest

from dgdnet_data.tables.follow import Follower
from dgdnet_data.tables.pipe_reader import StandardInput
from dgdnet_protocol.settings import Problem


class Reader:
    def __init__(self, source, state=None, **options):
        self.follower = Follower(source, Problem(**{"target": "y", **options}), "me", state)
        self.data = self.follower.start(0.0)

    def rows(self, now=0.0):
        self.data = self.follower.poll(now) or self.data
        return [[*row, y] for row, y in zip(self.data.features.tolist(), self.data.target.tolist(), strict=True)]


@pytest.fixture
def pipe():
    """A reader of standard input, and the other end."""
    read_end, write_end = os.pipe()
    with os.fdopen(read_end, "rb"), os.fdopen(write_end, "wb", buffering=0) as writer:
        yield lambda **options: Reader(StandardInput(None, read_end), **options), writer


def send(writer, reader, content, by_line):
    for piece in content.splitlines(keepends=True) if by_line else [content]:
        writer.write(piece)
        reader.rows()


BOOT = b"\xff\xfe\0\x80ets Jun  8 2016 00:22:57\r\nrst:0x1 (POWERON_RESET),boot:0x13\r\nsensor 1 ok\r\nsensor 2 ok\r\n"


@pytest.mark.parametrize("by_line", [False, True])
@pytest.mark.parametrize(
    ("content", "target"),
    [
        (b"a,y\n21.5,2\n23.5,4\n", "y"),
        (b"\0\xf8\xffa,y\r\n21.5,2\r\n2\xff.5,3\r\n23.5,4\r\n", "y"),
        (BOOT + b"a,y\n21.5,2\n23.5,4\n", "y"),
        (b".5,9\n20.5,9\n20.5,9\n20.5,9\na,y\n21.5,2\n23.5,4\n", "y"),
        (BOOT + b"a:21.5,y:2\na:23.5,y:4\n", "y"),
        (b".5 y=9\n12:00:01.123 -> a=21.5 y=2\n12:00:02.123 -> a=23.5 y=4\n", "y"),
        (BOOT + b"12:00:01.123 -> a,y\n12:00:01.123 -> 21.5,2\n12:00:02.123 -> 23.5,4\n", "y"),
        (b"12:00:01.123 -> 21.5,2\n12:00:02.123 -> 23.5,4\n", "2"),
        (b"21.5,2\n23.5,4\n", "2"),
        (b"0.5,9\n21.5,2\n23.5,4\n", "2"),
        (b"9\n21.5,2\n23.5,4\n", "2"),
        (b"\xfe\x81x,9\n21.5,2\n23.5,4\n", "2"),
        (b'5, "y": 9}\n{"a": 21.5, "y": 2}\n{"y": "4", "a": 23.5}\n', "y"),
        (b'hall/state online\nhall/t 1 {"a":21.5,"y":2}\nhall/lwt (null)\nhall/t {"a":23.5,"y":4}\n', "y"),
    ],
)
def test_streams_as_devices_write_them(pipe, content, target, by_line):
    reader = pipe[0](target=target)
    send(pipe[1], reader, content, by_line)
    assert reader.rows() == [[21.5, 2], [23.5, 4]] and reader.follower.trouble is None


def test_messages_that_passed_for_a_table_are_given_up(pipe):
    reader = pipe[0](target="2", features=["1"])
    send(pipe[1], reader, BOOT + b"21.5,2\n" * 15, by_line=True)
    assert reader.rows()[-3:] == [[21.5, 2]] * 3 and reader.follower.trouble is None


def test_text_that_is_no_table_is_steady_trouble(pipe):
    reader, troubles = pipe[0](), set()
    for number in range(250):
        send(pipe[1], reader, b"<%d,2>\n" % number, by_line=False)
        troubles.add(reader.follower.trouble)
    assert None not in troubles and len(troubles) <= 2


def test_lines_of_another_width_do_not_cost_the_header(pipe):
    reader = pipe[0]()
    send(pipe[1], reader, b"a,y\n1,2\n" + b"7,8,9\n" * 12 + b"3,4\n", by_line=True)
    assert reader.rows() == [[1, 2], [3, 4]]


def test_a_stream_without_a_header_takes_the_remembered_one(pipe, tmp_path):
    send(pipe[1], pipe[0](state=tmp_path), b"y,a\n2,1\n", by_line=False)
    reader = pipe[0](state=tmp_path)
    send(pipe[1], reader, b"4,1\n14,3\n16,5\n", by_line=True)
    assert reader.rows() == [[3, 14], [5, 16]] and reader.data.skipped == 1


def test_at_the_end_of_input_the_rows_stay(pipe):
    reader = pipe[0]()
    pipe[1].write(b"a,y\n1,2\n3,4")
    pipe[1].close()
    assert reader.rows() == reader.rows() == [[1, 2]] and reader.data.skipped == 1
    assert "has ended" in reader.follower.trouble


def test_a_line_without_an_end_is_dropped(pipe):
    reader = pipe[0]()
    for piece in [b"a,y\n1,2\n", *[b"7" * 4096] * 1100, b",7\n3,4\n"]:
        send(pipe[1], reader, piece, by_line=False)
    assert reader.rows() == [[1, 2], [3, 4]] and reader.data.skipped == 1


def test_a_named_pipe_outlasts_its_writers_and_its_replacement(tmp_path):
    reader = Reader(path := tmp_path / "pipe")
    os.mkfifo(path)
    assert reader.rows() == [] and "No program" in reader.follower.trouble
    path.write_bytes(b"a,y\n1,2\n3,")
    assert reader.rows() == [[1, 2]] and reader.follower.trouble is None
    assert reader.rows(now=100) and "No program" in reader.follower.trouble
    path.write_bytes(b"3,4\n")
    assert reader.rows(now=100) == [[1, 2], [3, 4]] and reader.follower.trouble is None
    path.unlink()
    assert reader.rows() and "does not exist" in reader.follower.trouble
    os.mkfifo(path)
    reader.rows()
    path.write_bytes(b"y;a\n6;5\n")
    assert reader.rows()[-1] == [5, 6] and reader.data.skipped == 1
    reader.follower.close()


def test_a_serial_port():
    device, port = os.openpty()
    tty.setraw(port)
    reader = Reader(Path(os.ttyname(port)))
    os.write(device, b"a,y\r\n1,2\r\n")
    select.select([port], [], [], 10)
    assert reader.rows() == [[1, 2]] and reader.follower.trouble is None
    os.close(port)
    os.close(device)
    assert reader.rows() == [[1, 2]] and reader.follower.trouble
    reader.follower.close()
