"""What users meet first: the help, the public names and the docs' links."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import dualguard
import offboard.cli
import onboard.api
import onboard.cli
import onboard.testing

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SOURCES = "calibration", "dualguard", "firmware_bridge", "offboard", "onboard", "tracks"


def commands(words, command):
    if hasattr(command, "commands"):
        for name, child in command.commands.items():
            yield from commands(f"{words} {name}", child)
    else:
        yield words, command


COMMANDS = {
    words: command
    for module in (offboard, onboard)
    for words, command in commands(module.__name__, typer.main.get_command(module.cli.app))
}


@pytest.mark.parametrize("words", COMMANDS)
def test_every_commands_help_has_an_example_of_it(words):
    assert words in COMMANDS[words].help.partition("Example")[2]


@pytest.mark.parametrize("words", COMMANDS)
def test_every_flag_and_argument_says_what_it_is(words):
    helps = {option.name: option.help or "" for option in COMMANDS[words].params}
    assert [name for name, text in helps.items() if not text.partition("[")[0]] == []


@pytest.mark.parametrize("package", ["offboard", "onboard"])
def test_the_version_is_the_projects(cli, package):
    declared = re.search(r'^version = "(.*)"', (ROOT / "pyproject.toml").read_text(), re.MULTILINE)
    assert cli(package, "--version").stdout == f"DualGuard {declared[1]}\n"


@pytest.mark.parametrize("package", ["offboard", "onboard"])
def test_help_waits_for_no_heavy_library(package):
    heavy = {"numpy", "jax", "numba", "zmq", "shapely", "matplotlib"}
    code = f"import sys, {package}.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert f"{package}.cli" in loaded and heavy.isdisjoint(loaded.split())


def test_the_public_names_are_the_documented_ones():
    page = (ROOT / "docs/reference/api.md").read_text()
    documented = re.findall(r"`([\w.]+)`", page.partition("## Public names")[2].partition("##")[0])
    documented.remove("ValueError")
    modules = onboard.api, onboard.testing
    public = dualguard.__all__ + [f"{m.__name__}.{name}" for m in modules for name in m.__all__]
    assert sorted(documented) == sorted(public)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_code_names_only_pages_that_exist():
    sources = (path for folder in SOURCES for path in (ROOT / folder).rglob("*.py"))
    named = {page for path in sources for page in re.findall(r"docs/\S+\.md", path.read_text())}
    assert named and [page for page in named if not (ROOT / page).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_docs_name_only_files_tests_and_flags_that_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", text):
        assert (linked := page.parent / target if target else page).exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"
    tests = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    for name in re.findall(r"`(test_\w+)`", text):
        assert f"def {name}(" in tests, name
    for words, command in COMMANDS.items():
        flags = {flag for option in command.params for flag in option.opts} | {"--help"}
        for rest in re.findall(rf"{words}\b([^`\n#&]*)", text):
            assert set(re.findall(r"(?<!\S)--[a-z-]+", rest)) <= flags, words + rest
