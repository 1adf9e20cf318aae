"""The package list, the layers, and the docs against the code."""

import ast
import hashlib
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import flagfall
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


def commands(*scripts):
    lines = (line for script in scripts for line in script.replace("\\\n", "").splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("flagfall ")]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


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
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"
    for block in blocks(page, "toml"):
        (tmp_path / file.FILE_NAME).write_text(block, encoding="utf-8")
        file.load(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.name)
@pytest.mark.slow
def test_documented_commands_run(page, tiny_study, tmp_path, monkeypatch):
    """Those on `demo` run on the tiny city. Those on data of the reader's own must at least parse."""
    shutil.copytree(tiny_study, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    for command in commands(*blocks(page, "sh")):
        runs_here = "demo" in command and command[0] not in ("ui", "explore")
        assert in_process(*command, *([] if runs_here else ["--help"]))


@pytest.mark.parametrize("name", ["what-if.md", "report.md"])
def test_documented_python_runs(name, tiny_study, tmp_path, monkeypatch):
    shutil.copytree(tiny_study, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    (script,) = blocks(ROOT / "docs" / "how-to" / name, "python")
    exec(script, names := {})
    assert names["study"].folder.name == "demo"


def test_the_index_lists_every_page():
    listed = re.findall(r"\]\(([^)]+)\)", (ROOT / "docs" / "README.md").read_text(encoding="utf-8"))
    assert {ROOT / "docs" / name for name in listed} == set((ROOT / "docs").glob("*/*.md"))


@pytest.mark.slow
def test_the_tutorial_takes_a_published_file_to_a_memo(shared_data, tmp_path, monkeypatch):
    shutil.copytree(shared_data / "nyc", tmp_path / "tlc")
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "tutorial" / "new-york.md").read_text(encoding="utf-8")
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        if language == "toml":
            with Path("nyc", file.FILE_NAME).open("a", encoding="utf-8") as study_file:
                study_file.write(block)
        for command in commands(block):
            in_process(*command)
    study, report = flagfall.open("nyc"), Path("nyc/report/index.html").read_text(encoding="utf-8")
    assert Path("nyc/report/memo.pdf").read_bytes().startswith(b"%PDF")
    assert "Partly assumed." in report and "Figures for one zone in one hour" in report
    answers = (study.what_if("dearer", ranges=False, assume={"fare_elasticity": value}) for value in (-0.2, -1.3))
    flat, steep = (
        rows.filter(outcome="net_earnings_per_hour", horizon="long_run")["change_pct"][0] for rows in answers
    )
    assert flat > steep + 3


@pytest.mark.parametrize(
    ("kept", "overridden"),
    [
        ({"entry_wage": 15.0}, {"fleet": 1.5, "hours_elasticity": 0.5, "lease": 0.5}),
        ({"dispatch": "auto-accept"}, {"assigned_share": 0.3, "hide_destination": True, "refusal_penalty": 1.0}),
        ({"fare": 1.1}, {"floor_paid_by": "city"}),
    ],
)
@pytest.mark.filterwarnings("ignore::flagfall.api.ScenarioWarning")
def test_levers_are_overridden_as_the_manual_says(kept, overridden, tiny_study):
    alone, both = (
        flagfall.open(tiny_study).what_if(horizon="short_run", ranges=False, **levers).filter(outcome="trips")["value"]
        for levers in (kept, kept | overridden)
    )
    assert both.item() == pytest.approx(alone.item(), rel=1e-5)


def test_the_examples_that_a_release_shipped_are_unchanged():
    """The tests run them, so each must stay as its users have it."""
    shipped = {"pyblp_demand.py": "d8a1e918d18f9729"}
    for name, digest in shipped.items():
        assert (
            hashlib.sha256((ROOT / "examples" / name).read_text(encoding="utf-8").encode()).hexdigest()[:16] == digest
        )


def test_the_version_is_printed_and_has_upgrade_steps():
    assert in_process("--version") == f"flagfall {flagfall.__version__}\n"
    assert flagfall.__version__ in (ROOT / "docs" / "how-to" / "upgrading.md").read_text(encoding="utf-8")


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
    equations = ["".join(re.sub(r" {8,}.*", "", line).split()) for line in lines]
    sources = [ROOT / "src" / "flagfall" / "market" / f"{name}.py" for name in (kernels, "steps")]
    code = "".join(word for source in sources for word in source.read_text(encoding="utf-8").split())
    assert len(equations) == count
    assert [equation for equation in equations if equation not in code] == []
