"""The package list, the layers, and the docs against the code."""

import ast
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from flagfall import COMPANIONS
from flagfall.assets.engine import graph
from flagfall.study import file

from support.commands import in_process

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LAYERS = ["study", "store", "ingest", "geo", "panel", "preflight", "market", "estimate", "policy", "inference"]
LAYERS += ["synth", "worlds", "hours", "carpool", "queues", "report", "explore"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.replace("\\\n", "").splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("flagfall ")]


def test_every_package_is_listed_for_the_wheel():
    tool = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([name, *marker.parent.relative_to(ROOT / folder).parts])
        for name, folder in tool["package-dir"].items()
        for marker in (ROOT / folder).rglob("__init__.py")
    }
    assert sorted(found) == tool["packages"]


def layer_of(name):
    """The layer of a dotted name. A companion's settings, tables and report section lie in the layers they extend."""
    _, package, module, *_ = [*name.split("."), "", ""]
    extends = {"settings": "study", "tables": "store", "report": "report"}
    return extends.get(module, package) if package in COMPANIONS else package


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_only_those_before_it(layer):
    imports = set()
    for path in (ROOT / "src" / "flagfall" / layer).rglob("*.py"):
        module = ".".join(path.relative_to(ROOT / "src").with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imports |= {(module, prefix + a.name) for a in node.names if (prefix + a.name).startswith("flagfall.")}
    assert imports
    for module, name in imports:
        assert layer_of(name) not in LAYERS[LAYERS.index(layer_of(module)) + 1 :], f"{module} imports {name}"
        if name.split(".")[1] in set(COMPANIONS) - {layer}:  # the core passes the companions by, as they do each other
            assert module == "flagfall.study.settings", f"{module} imports {name}"


def test_help_imports_nothing_heavy():
    script = (
        "import sys, atexit; from flagfall.cli import main;"
        "atexit.register(lambda: print({'numpy', 'polars', 'duckdb', 'pydantic'} & set(sys.modules))); main()"
    )
    printed = subprocess.run([sys.executable, "-c", script, "--help"], capture_output=True, text=True).stdout
    assert "demo" in printed
    assert printed.endswith("set()\n")


def test_generated_pages_are_current():
    for name, page in runpy.run_path(str(ROOT / "docs" / "generate.py"))["PAGES"].items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == page(), "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_settings_in_the_docs_are_real(page, tmp_path):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
    for block in blocks(page, "toml"):
        (tmp_path / file.FILE_NAME).write_text(block, encoding="utf-8")
        file.load(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_documented_commands_run(page, tiny_study, tmp_path, monkeypatch):
    """Those on `demo` run on the tiny city. Those on data of the reader's own must at least parse."""
    shutil.copytree(tiny_study, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    for command in commands(page):
        runs_here = "demo" in command and command[0] not in ("ui", "explore")
        assert in_process(*command, *([] if runs_here else ["--help"]))


def test_the_sources_page_names_assets_and_the_tables_that_they_write():
    lines = (ROOT / "docs/method/sources.md").read_text(encoding="utf-8").splitlines()
    rows = [line.split("|")[2:4] for line in lines if line.startswith("| ") and "`" in line]
    assert len(rows) > 40
    for assets, tables in ([re.findall(r"`(\w+)`", cell) for cell in row] for row in rows):
        assert set(tables) <= {table.name for asset in assets for table in graph.stages()[asset].writes}


@pytest.mark.parametrize(("page", "kernels", "count"), [("model", "kernels", 8), ("urn-ball", "urn_kernels", 4)])
def test_the_bellman_step_quotes_every_equation_of_the_docs(page, kernels, count):
    section = (ROOT / f"docs/method/{page}.md").read_text(encoding="utf-8").split("## The driver")[1].split("\n## ")[0]
    lines = re.findall(r"^    (.+)", section, re.MULTILINE)
    equations = [" ".join(re.sub(r" {8,}.*", "", line).split()) for line in lines]
    sources = [ROOT / "src" / "flagfall" / "market" / f"{name}.py" for name in (kernels, "steps")]
    code = " ".join(word for source in sources for word in source.read_text(encoding="utf-8").split())
    assert len(equations) == count
    assert [equation for equation in equations if equation not in code] == []
