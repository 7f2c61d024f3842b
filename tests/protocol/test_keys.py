"""Key folders."""

import json

import pytest

from dgdnet_protocol import keys
from dgdnet_protocol.errors import InputError


def test_making_keys_again_adds_agents_and_changes_no_key(tmp_path):
    keys.make_keys(tmp_path, ["a"])
    before = keys.load_credentials(tmp_path / "agents" / "a")
    keys.make_keys(tmp_path, ["a", "../b"])
    assert keys.load_credentials(tmp_path / "agents" / "a") == before
    assert sorted(keys.load_keyring(tmp_path).owners.values()) == ["../b", "a"]
    assert len(list((tmp_path / "agents").iterdir())) == 2


def test_no_folder_holds_another_process_secret(tmp_path):
    keys.make_keys(tmp_path, ["a", "b"])
    for file in tmp_path.rglob("secret.key"):
        secret = json.dumps(json.loads(file.read_text())["secret"])
        assert [each for each in tmp_path.rglob("*.*") if secret in each.read_text()] == [file]
        assert file.stat().st_mode & 0o777 == 0o600


def test_a_key_is_bound_to_one_id(tmp_path):
    keys.make_keys(tmp_path, ["a"])
    taken = keys.read_public(tmp_path / "agents" / "a" / "public.key")
    with pytest.raises(InputError, match="already bound to agent a"):
        keys.admit(tmp_path, [taken.model_copy(update={"id": "b"})])
