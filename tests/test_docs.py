"""Runs each page's Python blocks, and its `jaxrare` commands, in order in an empty folder.

The lines of an `output` block must be among those printed since the last such block.
"""

import re
import shlex
import sys
from pathlib import Path
from types import ModuleType

import pytest

from jaxrare.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    module = ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    for language, title, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), vars(module))
        elif language == "output":
            printed = capsys.readouterr().out.splitlines()
            assert [line for line in code.splitlines() if line not in printed] == []
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("jaxrare "):
                    assert main(shlex.split(line, comments=True)[1:]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = [each for each in re.findall(r"\]\(([^)#\s]+)[^)]*\)", prose) if "://" not in each]
    assert [each for each in targets if not (page.parent / each).exists()] == []
