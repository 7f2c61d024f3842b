import tomllib

import pytest

from dgdnet_protocol.spelling import nearest, toml_value

KNOWN = ["tolerance", "max", "least-squares", "dgd", "newton", "temperature", "sensor1", "l1", "delta", "data"]


@pytest.mark.parametrize("value", ['a"\\\n\t\x1b\x7f\x9b\u202e\U000e0001é', [-200.0, 1e30, "?"], True, 0.5])
def test_a_value_reads_back_and_can_be_printed(value):
    assert tomllib.loads(f"key = {toml_value(value)}") == {"key": value} and toml_value(value).isprintable()


@pytest.mark.parametrize(
    ("given", "near"),
    [
        *[("tolerence", "tolerance"), ("tol", "tolerance"), ("max_rounds", "max"), ("Least_Squares", "least-squares")],
        *[("dgb", "dgd"), ("netwon", "newton"), ("temp", "temperature")],
        *[(far, None) for far in ("sgd", "nesterov", "sensor2", "l3", "lambda", "beta", "maximize", "")],
    ],
)
def test_only_what_is_near_is_suggested(given, near):
    assert nearest(given, KNOWN) == near
