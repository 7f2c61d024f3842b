"""The site's own conditions, against coordinators that ask for more."""

import re
import shutil
from contextlib import closing

import networkx as nx
import pytest

import dgdnet
from dgdnet.cli import main
from dgdnet_agent.conditions import Guard, SiteConditions
from dgdnet_agent.data_source import FileSource
from dgdnet_agent.program_source import ProgramSource
from dgdnet_protocol import keys
from dgdnet_protocol import messages as wire
from dgdnet_protocol.codec import encode
from dgdnet_protocol.negotiation import ALL_FEATURES
from dgdnet_protocol.settings import AgentSettings, Privacy, Problem
from tests import problems
from tests.deploy.generating import EXAMPLE, deploy
from tests.faults.world import COORDINATOR, World
from tests.models.tables import clinic, run_file, sites
from tests.privacy.recording import iterates_from, masked_world, tapped
from tests.processes.cluster import free_ports

CLINIC = clinic(120).assign(ward=["a", "b", "a"] * 39 + ["a", "Secret", "secret"], flag=[0] * 119 + [1], name="Secret")
COST = {"target": "cost", "features": ["age", "stage"]}


def with_conditions(source, conditions, **options):
    """Agent 2 has them. Gives the world and what everyone has received."""
    world = World(source, agents_started="01", **options)
    received = tapped(world)
    world.start("2", conditions=conditions)
    return world, received


def assert_refuses(world, received, words):
    world.run_until(lambda: world.core("2").exit and world.events("left"))
    assert world.core("2").exit.code == 2 and words in world.core("2").exit.reason
    assert words in world.events("left")[0].reason
    told = [frame for sender, frame in received[COORDINATOR] if sender == "2"]
    assert {frame["type"] for frame in told} <= {"heartbeat", "leave"} and "secret" not in repr(told).lower()
    assert not iterates_from(received, "2")


@pytest.mark.parametrize(
    ("conditions", "problem", "words"),
    [
        (SiteConditions(min_rows=41), COST, "fewer usable rows than its --min-rows 41"),
        (SiteConditions(min_rows=3), COST | {"features": ["ward"]}, 'a level of "ward" has fewer rows'),
        (SiteConditions(min_rows=3), COST | {"features": ["flag"]}, 'a level of "flag" has fewer rows'),
        (SiteConditions(min_rows=3), COST | {"categorical": ["n"], "features": ["n"], "l2": [1, 2]}, "in fold 1"),
        (SiteConditions(min_rows=9), {"target": "cost", "features": ["age"], "l2": [1, 2]}, "rows in fold 1"),
        (SiteConditions(min_rows=3), COST | {"target": "ward", "kind": "multinomial"}, "a level of the target"),
        (SiteConditions(min_rows=3), {"target": "cost", "features": ["age"], "weight": "flag"}, "fewer usable rows"),
        (SiteConditions(columns=("age", "cost")), COST, 'the column "stage"'),
        (SiteConditions(columns=("age", "stage")), COST, 'the column "cost"'),
        (SiteConditions(columns=("age", "stage", "cost")), COST | {"weight": "n"}, 'the column "n"'),
        (SiteConditions(columns=("age", "stage", "cost")), COST | {"offset": "dose"}, 'the column "dose"'),
        (SiteConditions(columns=("age", "cost")), COST | {"features": ["3"]}, 'the column "3"'),
        (SiteConditions(masked_only=True), COST, "--masked-only"),
    ],
)
def test_a_run_that_asks_for_more_gets_nothing(tmp_path, conditions, problem, words):
    assert_refuses(*with_conditions(run_file(tmp_path, CLINIC, **problem), conditions), words)


def test_a_run_within_the_conditions_goes_as_any_other(tmp_path):
    source = run_file(tmp_path, CLINIC, **COST)
    world, _ = with_conditions(source, SiteConditions(5, ("AGE", "stage", "cost"), True), masked=True)
    assert world.finish()["solution"] == pytest.approx(dgdnet.simulate(source).solution)


def tell(world, agent, message):
    """As the coordinator, whatever the real one has said."""
    frame = encode(message, ALL_FEATURES)
    world._step(world.processes[agent], lambda now: world.core(agent).receive_from_coordinator(frame, now))


def holding_one(**options):
    """A masked run after its first sum, and the topology of agent 0."""
    world = masked_world(delay=0.1, kind=dgdnet.Logistic, **options)
    world.run_to_round(1)
    return world, world.core("0").topology


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda old: {"choice": old.choice.model_copy(update={"method": "dgd"})}, "other than the masked sums"),
        (lambda old: {"task": "close"}, "other than the masked sums"),
        (lambda old: {"peers": old.peers[:1]}, "only one neighbour"),
        (lambda old: {"peers": [old.peers[0], old.peers[1].model_copy(update={"key": old.peers[0].key})]}, "only one"),
        (lambda old: {"agents": 2}, "fewer than 3"),
        (lambda old: {"agents": 3}, "a second total"),
    ],
)
def test_an_agent_of_a_masked_run_takes_no_topology_that_exposes_it(change, words):
    world, topology = holding_one()
    received = tapped(world)
    tell(world, "0", topology.model_copy(update={"epoch": 99} | change(topology)))
    assert words in world.core("0").exit.reason and not iterates_from(received, "0")


def test_nor_does_it_take_unmasked_rules_later():
    world, topology = holding_one()
    rules = world.job.settings.for_agents().model_copy(update={"privacy": Privacy()})
    tell(world, "0", wire.Welcome(run=topology.run, rules=rules))
    assert "the run began masked" in world.core("0").exit.reason


def test_nor_a_check_by_plain_sums():
    world, topology = holding_one(graph=nx.complete_graph(4))
    received = tapped(world)
    for agent in world.job.data:
        tell(world, agent, wire.Tick(run=topology.run, epoch=topology.epoch, limit=9, judged=1, step=1.0, verify=True))
    assert world.finish()["status"] == "converged"
    assert "verification" not in {frame["type"] for each in received.values() for _, frame in each}


def test_nor_masks_over_links_without_keys():
    world = masked_world(agents_started="012")
    core = world.start("3", has_keys=False).core
    world.run_until(lambda: core.exit)
    assert "--keys" in core.exit.reason


def test_later_rules_are_held_to_the_conditions_too(tmp_path):
    world, _ = with_conditions(run_file(tmp_path, CLINIC, **COST), SiteConditions(min_rows=5), delay=0.1)
    world.run_to_round(1)
    rules = world.job.settings.for_agents()
    rules = rules.model_copy(update={"problem": rules.problem.model_copy(update={"l2": [1.0, 2.0], "folds": 40})})
    tell(world, "2", wire.Welcome(run=world.core("2").run, rules=rules))
    assert "in fold 1" in world.core("2").exit.reason


def read_under(conditions, path, following=False, **problem):
    guard = Guard("me", conditions, False, following)
    guard.check_settings(AgentSettings(problem=Problem(**problem)))
    with closing(FileSource("me", path, None, following)) as source:
        guard.check_data(data := source.load(guard.for_reading()))
    return data


@pytest.mark.parametrize("following", [False, True])
def test_by_default_only_the_allowed_columns_are_features(save, following):
    data = read_under(
        SiteConditions(columns=("x", "y")), save("id,x,income,y\n7,1,,2\n8,2,50,3\n"), following, target="y"
    )
    assert (data.names, data.features.tolist(), data.notes) == (("x",), [[1], [2]], ())


@pytest.mark.parametrize("following", [False, True])
def test_a_slip_in_the_list_is_noted(save, following):
    conditions = SiteConditions(columns=("age", "bmii", "y"))
    data = read_under(conditions, save("age,bmi,y\n7,1,2\n8,2,3\n"), following, target="y")
    assert data.names == ("age",) and '--columns lists "bmii", which the table does not have' in data.notes[0]


def test_a_name_in_other_letters_does_not_reach_another_column(save):
    path, conditions = save("MM,mm,y\n1,2,3\n"), SiteConditions(columns=("MM", "y"))
    for following in (False, True):
        with pytest.raises(dgdnet.InputError, match="--columns"):
            read_under(conditions, path, following, target="y", features=["mm"])


def test_a_row_is_not_taken_for_the_header(save):
    with pytest.raises(dgdnet.InputError, match=r"problem\.header"):
        read_under(SiteConditions(min_rows=2), save("a,b\n1,2\n71,83\n4,5\n6,7\n"), kind="average", header=3)


def test_live_rows_wait_until_their_level_has_enough():
    problem, source = Problem(target="y", features=["g"], categorical=["g"]), ProgramSource("me")
    guard, counts = Guard("me", SiteConditions(min_rows=3), False, True), []
    guard.check_settings(AgentSettings(problem=problem))
    source.load(problem)
    for row, level in enumerate("aabaBb"):
        source.add({"g": level, "y": row**2})
        counts.append(len(guard.large_groups_of(source.poll()).features))
    assert counts == [0, 0, 0, 3, 3, 6]


def test_a_topology_cannot_widen_the_columns_of_live_data(tmp_path):
    world, _ = with_conditions(
        run_file(tmp_path, CLINIC, target="cost", features=["age"]),
        SiteConditions(columns=("age", "cost")),
        following=True,
        period=0.05,
    )
    world.run_to_round(1)
    topology = world.core("2").topology
    tell(
        world,
        "2",
        topology.model_copy(update={"epoch": 99, "layout": topology.layout.model_copy(update={"names": ["dose"]})}),
    )
    assert 'the column "dose"' in world.core("2").exit.reason


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--masked-only", "needs keys"),
        ("--min-rows -1", "whole number"),
        ("--columns a,,b", "empty name"),
        ("--run \x1b", "no name"),
    ],
)
def test_bad_conditions(save, capsys, flags, words):
    line = ["agent", "--id", "a", "--coordinator", f"127.0.0.1:{free_ports()}", "--data", str(save("x\n1\n"))]
    assert main([*line, *flags.split()]) == 2 and words in capsys.readouterr().err


@pytest.mark.slow
def test_real_agents_keep_their_cells_and_their_terms(cluster):
    table = "x,y,name\n" + "".join(f"{x},{2 * x + 1},Secret{x}\n" for x in range(6))
    source = sites(cluster.folder, {"target": "y"}, a=table, b=table, c=table, bad=table.replace("3,7", "Secret,7"))
    source.write_text(source.read_text().replace('"bad",', "") + "[privacy]\nmasked = true\n")
    cluster.start("keys", source, "--out", "keys").ends_with(0)
    address = f"127.0.0.1:{free_ports()}"
    coordinator = cluster.start(
        "coordinator", source, "--listen", address, "--out", "out", "--keys", "keys", "--run", "trial"
    )

    def agent(name, data, *flags):
        return cluster.start("agent", "--id", name, "--data", data, "--coordinator", address, "--keys", "keys", *flags)

    assert '"Secret" in column "x"' in agent("a", "bad.csv", "--min-rows", "2").ends_with(2)
    coordinator.says("its own log says why")
    terms = ("--min-rows", "6", "--columns", "x,y", "--masked-only", "--run", "trial")
    for each in [agent(name, f"{name}.csv", *terms) for name in "abc"]:
        assert 'least-squares of "y" on "x"; masked' in each.ends_with(0) and "joins the run trial" in each.log
    assert "Secret" not in coordinator.ends_with(0) + (cluster.folder / "out" / "result.json").read_text()
    assert dgdnet.read_result(cluster.folder / "out").solution == pytest.approx([2, 1])


# Named runs


def named_world(name):
    world = World(problems.objectives(problems.shards(2)), agents_started="0")
    rename(world, name)
    return world


def rename(world, name):
    """Another coordinator takes the place of the last."""
    state = world.coordinator.state.model_copy(update={"name": name})
    world.kill(COORDINATOR)
    world.disks[COORDINATOR] = encode(state, ALL_FEATURES)
    world.start(COORDINATOR)


@pytest.mark.parametrize(("name", "words"), [("old", 'is named "old"'), (None, "has no name")])
def test_an_agent_joins_no_other_run(name, words):
    world = named_world(name)
    core = world.start("1", conditions=SiteConditions(run="new")).core
    world.run_until(lambda: core.exit)
    assert core.exit.code == 4 and words in core.exit.reason and 'joins only "new"' in core.exit.reason
    assert core.data is None and "1" not in world.coordinator.state.seats


def test_it_waits_a_while_for_its_own():
    world = named_world("old")
    core = world.start("1", conditions=SiteConditions(run="new")).core
    world.run_for(3)
    rename(world, "new")
    assert world.finish()["status"] == "converged" and core.exit.code == 0


@pytest.mark.parametrize("engine", ["compose", "kubernetes", "systemd"])
def test_a_deployment_names_its_run_for_its_problem(tmp_path, engine):
    shutil.copytree(EXAMPLE, tmp_path / "input")
    source, text = tmp_path / "input" / "run.toml", (EXAMPLE / "run.toml").read_text()

    def names(out, run_file, *flags):
        source.write_text(run_file)
        folder = deploy(engine, source, tmp_path / out, *flags)
        written = "".join(
            each.read_text() for each in folder.rglob("*") if each.suffix in (".yml", ".yaml", ".service")
        )
        return re.findall(r"DGDNET_RUN(?:[:=]|\s+value:) ?([\w-]+)", written)

    first = names("first", text)
    assert len(first) == 7 and len(set(first)) == 1
    assert names("again", text + "\n[output]\ncollect = false\n") == first
    assert set(names("other", text.replace("[problem]", "[problem]\nl1 = 2.0"))).isdisjoint(first)
    assert names("given", text, "--run", "trial-2") == ["trial-2"] * 7


# Revoking


@pytest.fixture
def key_folder(tmp_path):
    keys.make_keys(tmp_path / "keys", "abc")
    return tmp_path / "keys"


def admitted(folder):
    return sorted(keys.load_keyring(folder).owners.values())


def test_a_revoked_key_stays_out(key_folder, capsys, save):
    out = ["--out", str(key_folder)]
    assert main(["keys", "--revoke", "c", *out]) == main(["keys", "--revoke", "c", *out]) == 0
    assert main(["keys", str(save('[network]\nagents = ["a", "b", "c"]', "run.toml")), *out]) == 0
    assert "c stays revoked" in capsys.readouterr().out and admitted(key_folder) == ["a", "b"]
    assert main(["keys", "--admit", str(key_folder / "agents" / "c" / keys.PUBLIC), *out]) == 2
    keys.admit(key_folder, [keys.new_pair("c").public_half])
    assert admitted(key_folder) == ["a", "b", "c"]


def test_an_unknown_id_revokes_nothing(key_folder, capsys):
    assert main(["keys", "--revoke", "a", "d", "--out", str(key_folder)]) == 2
    assert "nothing was revoked; its ids are a, b, c" in capsys.readouterr().err
    assert admitted(key_folder) == ["a", "b", "c"]


def test_a_repeated_flag_adds_to_the_list(key_folder):
    out = ["--out", str(key_folder)]
    assert main(["keys", "--revoke", "a", "--revoke", "b", "b", *out]) == 0 and admitted(key_folder) == ["c"]
    files = [key_folder / agent / keys.PUBLIC for agent in "de"]
    for file in files:
        keys.make_agent_key(file.parent, file.parent.name, keys.read_public(key_folder / "coordinator" / keys.PUBLIC))
    assert main(["keys", "--admit", str(files[0]), "--admit", str(files[1]), *out]) == 0
    assert admitted(key_folder) == ["c", "d", "e"]


@pytest.mark.parametrize("agent", "abc")
def test_deleting_any_line_by_hand_works_too(key_folder, agent):
    file = key_folder / "coordinator" / keys.ADMITTED
    file.write_text("".join(line for line in file.read_text().splitlines(True) if f'"{agent}":' not in line))
    assert admitted(key_folder) == sorted(set("abc") - {agent})


@pytest.mark.slow
def test_a_revoked_agent_is_told_and_logged(cluster):
    parts = problems.shards(4)
    cluster.prepare(parts, rounds={"period": 0.05, "max": 100_000, "tolerance": 0})
    cluster.make_keys()
    coordinator, agents = cluster.coordinator(), {agent: cluster.agent(agent) for agent in parts}
    coordinator.says("method admm")
    cluster.start("keys", "--revoke", "3", "--out", cluster.keys).ends_with(0)
    assert "its key has been revoked" in agents["3"].ends_with(4)
    coordinator.says("agent 3 revoked")
    assert "revoked" in cluster.agent("3").ends_with(4)
    coordinator.says("the key of agent 3 has been revoked")
    assert "silent" not in coordinator.log
