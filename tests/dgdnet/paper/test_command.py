"""`dgdnet paper`, and the page that shows its results."""

import pytest
from matplotlib.image import imread

from dgdnet import paper
from dgdnet.cli import main
from tests.paths import ROOT

PAGE = ROOT / "docs" / "paper.md"


def verdicts(markdown):
    rows = [line.split(" | ") for line in markdown.splitlines() if line.endswith(("| yes |", "| no |"))]
    return {row[1]: row[3] for row in rows}


def test_an_experiment_leaves_its_figure_and_its_claims(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(paper, "EXPERIMENTS", {"the example": paper.three_agents.findings})
    assert main(["paper", "--out", str(tmp_path / "new")]) == 0
    assert "diverged at round" in capsys.readouterr().out
    assert imread(tmp_path / "new" / "three-agents.png").std() > 0
    assert list(verdicts((tmp_path / "new" / "claims.md").read_text("utf-8")).values()) == ["yes |"] * 3


def test_a_file_in_place_of_the_folder_is_refused(tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert main(["paper", "--out", str(tmp_path / "taken")]) == 2
    assert "taken" in capsys.readouterr().err


@pytest.mark.slow
def test_the_whole_paper_comes_out_as_the_docs_say(tmp_path):
    assert main(["paper", "--out", str(tmp_path)]) == 0
    assert {each.stem for each in tmp_path.glob("*.png")} == {"three-agents", *(f"figure-{i}" for i in (1, 2, 3, 4))}
    assert verdicts((tmp_path / "claims.md").read_text("utf-8")) == verdicts(PAGE.read_text("utf-8"))
