"""--exit-file: an ended run stays ended, and one that was only stopped goes on."""

import pytest

from dgdnet.cli.supervision import once
from dgdnet_protocol.errors import InputError


@pytest.mark.parametrize(("first", "second"), [(0, 0), (3, 3), (4, 4), (130, 9), (143, 9)])
def test_only_a_final_code_is_repeated(tmp_path, first, second):
    file = tmp_path / "state" / "exit-code"
    assert (once(lambda: first, file), once(lambda: 9, file)) == (first, second)


@pytest.mark.parametrize(("error", "second"), [(InputError, 2), (MemoryError, 9)])
def test_bad_input_is_final_and_a_crash_is_not(tmp_path, error, second):
    def fail():
        raise error

    with pytest.raises(error):
        once(fail, tmp_path / "exit-code")
    assert once(lambda: 9, tmp_path / "exit-code") == second


def test_another_file_is_left_alone(tmp_path):
    (tmp_path / "data.csv").write_text("0,1\n")
    with pytest.raises(InputError, match="holds no exit code"):
        once(lambda: 0, tmp_path / "data.csv")
    assert (tmp_path / "data.csv").read_text() == "0,1\n"
