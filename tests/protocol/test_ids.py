import itertools
import re

import pytest

from dgdnet_protocol.errors import InputError
from dgdnet_protocol.ids import check_id, folder_name, listed


@pytest.mark.parametrize("name", ["0", "site-a", "mote_3", "Lab.2"])
def test_an_ordinary_id_is_its_own_folder(name):
    assert folder_name(check_id(name)) == name


@pytest.mark.parametrize(("name", "cause"), [(" ", "empty"), ("a\nb", "printed"), ("x" * 129, "at most 128")])
def test_a_bad_id_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        check_id(name)


def test_folder_names_are_safe_and_distinct():
    ids = ["".join(letters) for size in (1, 2, 3) for letters in itertools.product("./+2F- é", repeat=size)]
    ids += ["é" * 127 + last for last in "ab"]
    names = set(map(folder_name, ids))
    assert len(names) == len(ids)
    assert all(re.fullmatch(r"[\w+][\w+.-]{0,127}", name, re.ASCII) for name in names)


def test_long_lists_are_abridged():
    assert listed("abc") == "a, b, c"
    assert listed(map(str, range(2000)), most=2) == "0, 1 and 1,998 more"
