import tomllib

import pytest

from dgdnet.template import template_text
from dgdnet_data.tables.dataset import read_dataset
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Settings


@pytest.fixture
def start(save, tmp_path):
    """The text for a table, its settings, and the rows that they select."""

    def start(content, target=None):
        run_file = tmp_path / "runs" / "run.toml"
        run_file.parent.mkdir()
        text = template_text(save(content), run_file, target)
        settings = Settings.model_validate(tomllib.loads(text))
        problem = settings.problem
        kind = {"logistic": "label", "average": "none"}.get(problem.kind, "number")
        return text, settings, lambda: read_dataset(run_file.parent / problem.data, problem, target=kind)

    return start


@pytest.mark.parametrize(
    ("content", "given", "target", "kind", "features"),
    [
        ("day,a,b\nMon,1,2\nTue,2,3\nWed,4,5\n", None, "b", "least-squares", ["a"]),
        ("a,b,c\n1,2,3\n2,3,4\n4,5,6\n", "A", "a", "least-squares", ["b", "c"]),
        ("id,diagnosis,a\n1,M,2\n2,B,3\n3,M,4\n", None, "diagnosis", "logistic", ["a"]),
        ("1.5,2,yes\n2,3,no\n4,5,no\n", None, "3", "logistic", ["1", "2"]),
        ("+1 1:2\n-1 2:3\n+1 1:1\n", None, "label", "logistic", ["1", "2"]),
        ("level\n1\n2\n3\n", None, None, "average", ["level"]),
    ],
)
def test_guesses(start, content, given, target, kind, features):
    _, settings, read = start(content, given)
    problem = settings.problem
    assert (problem.data, problem.target, problem.kind) == ("../table.csv", target, kind)
    assert (problem.features, problem.l2, settings.network.agents) == (features, kind == "logistic", 2)
    assert read().features.shape == (3, len(features))


def test_any_name_stays_text(start):
    _, settings, read = start('"a""\\{b}","x\n[rounds]","n\nmax = 1",y\n' + "1,2,word,3\n4,5,word,6\n7,8,word,9\n" * 20)
    assert (settings.problem.features, settings.network.agents) == (['a"\\{b}', "x\n[rounds]"], 8)
    assert read().features.shape == (60, 2)


def test_marks_for_missing_values_are_suggested(start):
    text, settings, _ = start("a,b,y\n1,998,2\n-200,999,3\n2,1000,?\n3,1001,5\n")
    assert '# missing = [-200, "?"]' in text
    assert settings.problem.missing == []


@pytest.mark.parametrize(
    ("content", "target", "message"),
    [
        ("a,b\n", None, "no rows"),
        ("a,b\n1,2\n", "c", 'no column "c"'),
        ("a,b\n1,x\n2,y\n3,z\n", "b", "two labels"),
    ],
)
def test_refusals(start, content, target, message):
    with pytest.raises(InputError, match=message):
        start(content, target)
