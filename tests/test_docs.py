"""The examples and the code in the docs run, and the docs name what exists."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer.main

import structtest as st
from structtest.cli.app import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path))
    assert re.search(r"[1-9]\d* discoveries|PSNR|FDR at", capsys.readouterr().out)


@pytest.mark.filterwarnings("error::structtest.AssumptionWarning")
@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_page(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = path.read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    for name, arguments in re.findall(r"^structtest (\w+)(.*)", text, re.MULTILINE):
        COMMANDS[name].make_context(name, shlex.split(arguments, comments=True))
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (path.parent / target).exists()


def test_the_reference_lists_every_name_and_option():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    options = {x for c in COMMANDS.values() for p in c.params for x in p.opts if x[:2] == "--"}
    assert [x for x in [*st.__all__, *COMMANDS, *options] if not re.search(rf"{x}\b", text)] == []
