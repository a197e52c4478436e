"""Run the code in the README and the docs.

A number in the comment after an expression is its value, to the digits shown. A text block
after a Python block is what that block prints.
"""

import ast
import re
import shlex
from decimal import Decimal
from pathlib import Path

import pytest
from helpers import PUBLIC_MODULES, close

import qutip_hyperclock as hc
from qutip_hyperclock import cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_python(code, namespace):
    for statement in ast.parse(code).body:
        claim = re.search(r"  # (-?\d[\d.e+-]*)", code.splitlines()[statement.end_lineno - 1])
        target = ast.Name("_", ast.Store())
        if claim:
            statement = ast.copy_location(ast.Assign([target], statement.value), statement)
        module = ast.fix_missing_locations(ast.Module([statement], []))
        exec(compile(module, "<page>", "exec"), namespace)
        if claim:
            close(
                namespace["_"], float(claim[1]), 10.0 ** Decimal(claim[1]).as_tuple().exponent / 2
            )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, namespace, printed = page.read_text("utf-8"), {"__name__": "page"}, ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            run_python(block, namespace)
            printed = capsys.readouterr().out
        elif language == "text":
            assert printed == block
        elif language == "toml":
            Path("clock.toml").write_text(block)
            assert hc.stability.load_clock("clock.toml").protocols
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()


def commands(page):
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    return re.findall(r"hyperclock (.*)", "".join(blocks))


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda page: page.name)
def test_commands_run_as_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for command in commands(page):
        assert cli.main(shlex.split(command)) == 0, command
        assert "hyperclock: " not in capsys.readouterr().err, command


def test_every_public_name_is_documented():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    for module in PUBLIC_MODULES:
        for name in module.__all__:
            assert re.search(rf"[`.]{name}\b", text), name
