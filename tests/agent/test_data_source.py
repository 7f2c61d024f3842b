import pickle
import subprocess
import sys

import pytest

from dgdnet_agent.data_source import FileSource
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Problem

READ = """
import sys
from pathlib import Path
from dgdnet_agent.data_source import FileSource
from dgdnet_protocol.settings import Problem
source = FileSource("me", Path("-"), None, sys.argv[1] == "follow")
data = source.load(Problem(target="y", split_by="id"))
while not len(data.target):
    data = source.poll() or data
print(data.target.tolist())
"""


def test_only_a_followed_file_may_be_missing(tmp_path):
    path = tmp_path / "log.csv"
    with pytest.raises(InputError, match="no such file"):
        FileSource("me", path, None, False)
    source = pickle.loads(pickle.dumps(FileSource("me", path, None, True)))
    assert len(source.load(Problem(target="y"), tmp_path).target) == 0
    assert source.newest_at is None and "does not exist" in source.trouble
    source.use_features(["b", "a"])
    path.write_text("a,b,c,y\n1,2,3,4\n")
    assert source.poll().features.tolist() == [[2, 1]]
    assert source.newest_at is not None and source.trouble is None
    source.close()
    assert source.poll() is None


def test_a_process_ends_while_its_followed_input_is_open():
    command = [sys.executable, "-c", READ, "follow"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        try:
            process.stdin.write(b"a,y\n1,2\n")
            assert process.wait(60) == 0 and process.stdout.read() == b"[2.0]\n"
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a,y\n1,2\n3,4", "[2.0, 4.0]"),
        ('{"id": "me", "a": 1, "y": 2}\n{"id": "you", "a": 1, "y": 4}\n', "[2.0]"),
        ("a,b\n1,2\n", 'standard input has no column "y"'),
    ],
)
def test_standard_input_as_an_ordinary_table(content, expected):
    command = [sys.executable, "-c", READ, "once"]
    done = subprocess.run(command, input=content, capture_output=True, text=True, timeout=60)
    assert expected in done.stdout + done.stderr
