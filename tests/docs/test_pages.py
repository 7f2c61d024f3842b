"""The README and the pages under docs/ do what they say, and name what is there."""

import contextlib
import os
import re
import shutil
import signal
import sys
import tomllib
from pathlib import Path

import pytest

import dgdnet
from dgdnet.cli import COMMANDS, make_parser
from dgdnet_data.run_file import SECTIONS, settings_from
from tests.paths import ROOT
from tests.processes.cluster import Process, free_ports

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", text(page), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return pytest.mark.parametrize("page", [each for each in PAGES if blocks(each, language)], ids=lambda p: p.name)


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", text(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def run_in_a_clone(folder, command):
    shutil.copytree(ROOT / "examples", folder / "examples")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    process = Process(folder, folder / "log", command, {"PATH": path})
    try:
        assert process.wait(220) == 0 and "Traceback" not in process.log, process.log
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    return process.log


@pytest.mark.slow
@pages_with("sh")
def test_the_commands_work_in_order(page, tmp_path):
    script = "".join(blocks(page, "sh")).replace("127.0.0.1:7700", f"127.0.0.1:{free_ports()}")
    assert run_in_a_clone(tmp_path, ["sh", "-e", "-c", script])


@pages_with("python")
def test_the_snippets_run(page, tmp_path):
    assert "converged" in run_in_a_clone(tmp_path, [sys.executable, "-c", "".join(blocks(page, "python"))])


@pages_with("toml")
def test_the_run_files_are_valid(page):
    for block in blocks(page, "toml"):
        assert settings_from(tomllib.loads(block), page.name).model_fields_set


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{file}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_named_tests_files_and_flags_exist(page):
    tests = "".join(map(text, (ROOT / "tests").rglob("*.py")))
    assert [name for name in re.findall(r"`(test_\w+)`", text(page)) if f"def {name}(" not in tests] == []
    paths = re.findall(
        r"`((?:tests|examples|data|optim|agent|coordinator|deploy|protocol|dgdnet)/[\w./-]+)`", text(page)
    )
    assert [path for path in paths if not (ROOT / path).exists()] == []
    for command, rest in re.findall(rf"dgdnet ({'|'.join(COMMANDS)}) ([^`\n&;|]*)", text(page)):
        known = make_parser(command)._subparsers._group_actions[0].choices[command].format_help()
        assert [flag for flag in re.findall(r"--[a-z-]+", rest) if flag not in known] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text(PAGES[0])] == []


def test_every_key_command_and_public_name_is_documented():
    keys = [key for section in SECTIONS.values() for key in section.model_fields]
    for page, names in (("run-file", keys), ("running", COMMANDS), ("python", dgdnet.__all__)):
        assert [name for name in names if not re.search(rf"`{name}\b", text(ROOT / "docs" / f"{page}.md"))] == []
