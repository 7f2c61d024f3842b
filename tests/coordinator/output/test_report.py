"""What report.html holds. How it looks is in test_browser.py."""

import networkx as nx
import pytest

from dgdnet.cli import main
from dgdnet_coordinator.output.page import view
from tests.coordinator.output.runs import HOSTILE_IDS, failing, optimum_of, parts_for, simulated, view_in


def test_every_run_folder_has_a_report_that_the_command_writes_again(tmp_path, capsys):
    cut = {"round": 10, "action": "cut", "between": ["0", "1"]}
    result = simulated(tmp_path, nx.complete_graph(4), schedule=[*failing(3), cut])
    written = view_in((tmp_path / "report.html").read_text())
    (tmp_path / "report.html").unlink()

    assert main(["report", str(tmp_path)]) == 0
    assert capsys.readouterr().out.strip() == str(tmp_path / "report.html")
    assert view_in((tmp_path / "report.html").read_text()) == written
    assert written["states"] == {"done": 3, "lost": 1}
    assert sorted(written["graph"]["down"]) == [[0, 1], [0, 3], [1, 3], [2, 3]]
    assert [value for _, value in written["solution"]["rows"]] == pytest.approx(optimum_of(parts_for(range(3))))
    assert written["traffic"]["bytes"] == result.trace["bytes"][-1]


def test_no_id_can_end_the_element_that_holds_the_view(tmp_path):
    simulated(tmp_path, nx.cycle_graph(HOSTILE_IDS))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert [agent[0] for agent in view_in(page)["agents"]] == HOSTILE_IDS
    assert page.count("</script>") == 2 and "<!--" not in page and "<b>" not in page


def test_a_large_network_is_sampled_with_its_lost_agents_and_true_totals(tmp_path):
    result = simulated(tmp_path, nx.cycle_graph(5000), method="dgd", max_rounds=15, schedule=failing(4321))
    page = (tmp_path / "report.html").read_text()
    shown = view_in(page)
    assert len(page) < 150_000 and len(shown["agents"]) <= view.MOST_AGENTS
    assert [agent[0] for agent in shown["agents"] if agent[1] == "lost"] == ["4321"]
    assert shown["states"] == {"done": 4999, "lost": 1}
    assert shown["traffic"]["bytes"] == result.trace["bytes"][-1]


def test_a_long_solution_keeps_its_largest_coefficients(tmp_path):
    result = simulated(tmp_path, nx.path_graph(2), dim=500, method="dgd", max_rounds=5)
    solution = view_in((tmp_path / "report.html").read_text())["solution"]
    assert solution["count"] == 500
    assert sorted(abs(value) for _, value in solution["rows"]) == sorted(abs(result.solution))[-200:]


@pytest.mark.parametrize("name", ["result.json", "network.json", "trace.csv"])
@pytest.mark.parametrize("content", [None, "other\ntext"])
def test_a_damaged_folder_is_refused(tmp_path, capsys, name, content):
    simulated(tmp_path, nx.path_graph(2))
    (tmp_path / name).unlink()
    if content:
        (tmp_path / name).write_text(content)
    assert main(["report", str(tmp_path)]) == 2
    assert str(tmp_path) in capsys.readouterr().err


def test_a_link_that_is_yet_to_be_heard_shows_as_no_disagreement(tmp_path):
    no_change = [{"round": 400, "action": "link", "between": ["0", "1"]}]
    trace = simulated(tmp_path, nx.cycle_graph(12), period=1.0, loss=0.5, schedule=no_change).trace
    assert trace["disagreement"][trace["round"] >= 400].max() < 1e-6
