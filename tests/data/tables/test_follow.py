import gzip
import tracemalloc

import pytest

from dgdnet_data.tables.follow import Follower
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions


class Log:
    """A file that is being written, and its follower."""

    def __init__(self, path, window=0, **options):
        self.path = path
        self.follower = Follower(path, TableOptions(**{"target": "y", **options}), target="number", window=window)

    def append(self, content, path=None):
        with (path or self.path).open("ab") as file:
            file.write(content.encode() if isinstance(content, str) else content)

    def poll(self):
        """The targets so far and the count of skipped rows, or None."""
        data = self.follower.poll()
        return data and (data.target.tolist(), data.skipped)


def test_rows_come_as_their_lines_are_finished(save):
    log = Log(save("a,y\n1,2\n3,4"))
    assert log.poll() == ([2], 0)
    assert log.poll() is None
    log.append("5")
    assert log.poll() is None
    log.append("\n\n# pause\n")
    assert log.poll() == ([2, 45], 0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_that_is_written_a_byte_at_a_time(save, encoding):
    log, last = Log(save(""), features=["é"]), None
    assert log.poll() == ([], 0)
    for byte in "Hall 3\r\nday;é;y\r\nMon;1;2\r\nTue;3;4,5\r\n".encode(encoding):
        log.append(bytes([byte]))
        last = log.poll() or last
    assert last == ([2, 4.5], 0)


def test_bad_lines_are_skipped_and_counted_at_the_start_and_later(save):
    bad = b'1,err\n1\n1,2,3\n1,inf\n1,"2\n1,\xff\n1,\n'
    log = Log(save(b"a,y\n" + b"1,2\n" * 9 + bad + b"3,4\n"), window=2)
    assert log.poll() == ([2, 4], 7)
    log.append(bad + b"5,6\n")
    assert log.poll() == ([4, 6], 14)


@pytest.mark.parametrize("new", ["5,6\n", "a,y\n5,6\n", "\ufeffY,a\n6,5\n"])
def test_rotation(save, new):
    log = Log(save("a,y\n1,2\n"))
    log.poll()
    old = log.path.rename(log.path.with_suffix(".1"))
    assert log.poll() is None
    log.append("")
    assert log.poll() is None
    log.append("3,4\n7,", old)
    log.append(new)
    assert log.poll() == ([2, 4, 6], 1)


@pytest.mark.parametrize(("new", "targets"), [("5,6\n", [2, 6]), ("a,y\n5,6\n7,8\n", [2, 6, 8])])
def test_truncation_even_if_the_file_has_grown_again(save, new, targets):
    log = Log(save("a,y\n1,2\n"))
    log.poll()
    save(new)
    assert log.poll() == (targets, 0)


def test_a_longer_copy_in_the_files_place_repeats_no_row(save):
    log = Log(save("a,y\n1,2\n"))
    log.poll()
    save("a,y\n1,2\n3,4\n", "copy").replace(log.path)
    assert log.poll() == ([2, 4], 0)


def test_memory_is_flat_with_a_window(save):
    log = Log(save("a,y\n1.5,2\n"), window=10)

    def held_after(polls):
        for _ in range(polls):
            log.append("1.5,2\n" * 200)
            assert log.poll() == ([2] * 10, 0)
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early, late = held_after(20), held_after(200)
    finally:
        tracemalloc.stop()
    assert late - early < 200 * 200  # under a byte for each row


@pytest.mark.parametrize(
    ("content", "message"),
    [("a,b\n1,2\n", 'no column "y"'), (gzip.compress(b"a,y\n", mtime=0), "followed"), ("1 1:2\n", "followed")],
)
def test_refusals(save, content, message):
    with pytest.raises(InputError, match=message):
        Log(save(content)).poll()
