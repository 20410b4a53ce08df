"""The examples run, and so do the manual's code and commands, on the files of `demo --files`."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
import typer.main
from matplotlib import pyplot

from structtest.cli.app import app
from structtest.studies.examples import write_examples

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
COMMANDS = typer.main.get_command(app).commands


@pytest.fixture(scope="session")
def examples(tmp_path_factory):
    write_examples(folder := tmp_path_factory.mktemp("examples"), 1)
    return folder


@pytest.mark.filterwarnings("error::structtest.AssumptionWarning")
@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_prints_and_shows_a_figure(path, tmp_path, monkeypatch, capsys):
    shown = []
    pyplot.close("all")
    monkeypatch.setattr(pyplot, "show", lambda: shown.extend(pyplot.get_fignums()))
    monkeypatch.chdir(tmp_path)

    runpy.run_path(str(path))

    assert re.search(r"\d", capsys.readouterr().out)
    assert shown
    for number in shown:
        assert any(ax.has_data() for ax in pyplot.figure(number).axes)
    pyplot.close("all")


@pytest.mark.filterwarnings("error::structtest.AssumptionWarning")
@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_the_code_and_links_of_a_page(path, examples, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "work"))
    text = path.read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (path.parent / target).exists()


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_the_commands_of_a_page(path, examples, cli):
    shutil.copytree(examples, ".", dirs_exist_ok=True)
    text, printed = path.read_text("utf-8"), ""
    for line in re.findall(r"(?:^|\| `)structtest ([^`\n]*)", text, re.MULTILINE):
        name, *arguments = shlex.split(line, comments=True)
        if name == "explore":  # it serves until stopped; tests/explore runs it
            COMMANDS[name].make_context(name, arguments)
        else:
            outcome = cli(name, *arguments)
            assert outcome.status == 0, outcome.said
            assert not re.search(": 0 (discoveries|active)", outcome.said), outcome.said
            printed += outcome.said
    for quoted in re.findall(r"```console\n(.*?)```", text, re.DOTALL):
        for line in quoted.splitlines():
            assert " ".join(line.split()) in printed
