"""Measures the share of mutants that the quick tests kill, and lists the survivors. `--help` gives the options.

mutmut makes the mutants. Its own runner is not used, because it skips decorated functions and module constants, which
here means the Numba kernels and every threshold. Each mutant runs in a forked process whose import of one module is
given the changed text, so no file is ever changed. Only tests of its own folder that reach its statement are run.
"""

import argparse
import ast
import gc
import importlib
import json
import os
import random
import signal
import sys
import time
import traceback
import warnings
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass
from importlib.machinery import SourceFileLoader
from pathlib import Path
from tempfile import TemporaryDirectory

os.environ |= {"OMP_NUM_THREADS": "1", "POLARS_MAX_THREADS": "1", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}

import coverage
import hypothesis
import libcst as cst
import numba
import pytest
from mutmut.mutation.file_mutation import MutationVisitor
from mutmut.mutation.mutators import mutation_operators
from mutmut.mutation.pragma_handling import IgnoredCode
from scipy import stats

import flagfall

PACKAGE = Path(flagfall.__file__).parent
CLEANING = ("jobs", "job_numbers", "job_times", "places", "pings", "derived", "merging", "days", "outages")
PARTS = {
    "market": sorted(PACKAGE.glob("market/*.py")),
    "policy": sorted(PACKAGE.glob("policy/*.py")),
    "cleaning": [PACKAGE / f"panel/{name}.py" for name in CLEANING],
    "writer": [PACKAGE / "store/writer.py"],
}
SLOWEST = {"market": 1.0, "policy": 0.25, "cleaning": 0.25, "writer": 1.0}
"""A test that takes more CPU seconds is left out, since a survivor costs the time of every test that reaches it."""
STRICT = ("number", "operator", "operator.unary")
"""The kinds of mutant that seldom crash, so that only an assertion kills them. Their share is given apart."""


@dataclass(frozen=True)
class Mutant:
    path: Path
    module: cst.Module
    line: int
    kind: str
    old: cst.CSTNode
    new: cst.CSTNode

    @property
    def source(self):
        return self.module.deep_replace(self.old, self.new).code

    def __str__(self):
        old, new = (" ".join(self.module.code_for_node(node).split()) for node in (self.old, self.new))
        start = max(next((k for k, (a, b) in enumerate(zip(old, new, strict=False)) if a != b), len(new)) - 30, 0)
        return f"{self.path.relative_to(PACKAGE)}:{self.line}  {old[start:][:80]}  ->  {new[start:][:80]}"


class Mutator(MutationVisitor):
    """Enters decorated functions too. It leaves out annotations, docstrings and the wording of strings with spaces."""

    def __init__(self, path):
        source = path.read_text(encoding="utf-8")
        self.path, self.tree, self.mutants = path, cst.MetadataWrapper(cst.parse_module(source)), []
        super().__init__(mutation_operators, IgnoredCode(set(), set(), set()))
        self.tree.visit(self)

    def _skip_node_and_children(self, node):
        if isinstance(node, cst.SimpleString):
            return " " in node.value
        return not isinstance(node, cst.FunctionDef) and super()._skip_node_and_children(node)

    def _create_mutations(self, node):
        for node_type, kind, operator in mutation_operators:
            for new in operator(node) if isinstance(node, node_type) else ():
                line = self._source_span(node).start_line
                self.mutants.append(Mutant(self.path, self.tree.module, line, kind, node, new))


class Survey:
    """A pytest plugin that finds the quick tests, what each costs, and the lines that each reaches."""

    def __init__(self, paths, slowest):
        self.slowest, self.cost, self.left_out, self.failed = slowest, {}, set(), set()
        self.coverage = coverage.Coverage(data_file=None, config_file=False, include=[str(path) for path in paths])
        self.coverage.start()

    def pytest_collection_modifyitems(self, items):
        items[:] = [item for item in items if "built_once" not in item.fixturenames]

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        self.coverage.switch_context(item.nodeid.partition("::")[0])  # a fixture may serve its whole file
        start = time.process_time()
        result = yield
        self.cost[item.nodeid] = time.process_time() - start
        return result

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item):
        def give_up(*_):
            self.left_out.add(item.nodeid)
            pytest.skip("too slow to run on every mutant")

        self.coverage.switch_context(item.nodeid)
        start = time.process_time()
        if numba.config.DISABLE_JIT:  # only plain Python is interrupted: an import or a query would be left half done
            signal.signal(signal.SIGPROF, give_up)
            signal.setitimer(signal.ITIMER_PROF, self.slowest)
        try:
            return (yield)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            if time.process_time() - start > self.slowest:
                self.left_out.add(item.nodeid)

    def pytest_runtest_logreport(self, report):
        if not report.passed:
            (self.left_out if report.skipped else self.failed).add(report.nodeid)

    def findings(self):
        self.coverage.stop()
        data = self.coverage.get_data()
        return {
            "cost": {test: cost for test, cost in self.cost.items() if test not in self.left_out},
            "left_out": len(self.left_out),
            "lines": {path: data.contexts_by_lineno(path) for path in data.measured_files()},
            "imported": list(sys.modules),
        }


class Chosen:
    """A pytest plugin that runs the given tests in the given order."""

    def __init__(self, tests):
        self.tests = tests

    def pytest_collection_modifyitems(self, items):
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[test] for test in self.tests if test in by_name]

    def pytest_runtest_makereport(self, call):
        if call.excinfo and not call.excinfo.errisinstance(pytest.skip.Exception):
            os._exit(1)  # pytest takes longer to describe a failure than to find it


def forked(work):
    """The exit code of `work(folder)` in a child process, which has a temporary folder, and what it left there."""
    sys.stdout.flush()
    with TemporaryDirectory() as name:
        folder = Path(name)
        if not (child := os.fork()):
            code = pytest.ExitCode.INTERNAL_ERROR
            try:
                log = os.open(folder / "log.txt", os.O_WRONLY | os.O_CREAT)
                os.dup2(log, 1), os.dup2(log, 2)
                code = work(folder)
            except BaseException:  # noqa: BLE001
                traceback.print_exc()
            finally:
                sys.stdout.flush()
                os._exit(code)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        return code, {path.stem: path.read_text(errors="replace") for path in folder.glob("*.txt")}


def run_pytest(files, folder, *plugins):
    # Kernels run as plain Python while they are mutated: compiling each mutant would take far longer than its tests.
    numba.config.DISABLE_JIT = all(Path(file).is_relative_to("tests/market") for file in files)
    options = ["-q", "--tb=short", "-p", "no:cacheprovider", "--basetemp", folder / "tests"]
    return pytest.main([str(argument) for argument in (*options, *files)], list(plugins))


def survey(paths, slowest):
    def work(folder):
        code = run_pytest([Path("tests", paths[0].parent.name)], folder, plugin := Survey(paths, slowest))
        (folder / "findings.txt").write_text(json.dumps(plugin.findings()))
        return bool(plugin.failed - plugin.left_out) if code == pytest.ExitCode.TESTS_FAILED else code

    code, left = forked(work)
    if code:
        sys.exit(f"{left['log']}\nThe tests fail without any mutant.")
    return json.loads(left["findings"])


def preload(names):
    """Imports the libraries and the settings once. Any other module might import a mutated one, or start threads."""
    with warnings.catch_warnings(action="ignore"):
        for name in names:
            if name.partition(".")[0] not in ("flagfall", "support", "tests") or name.startswith("flagfall.study"):
                with suppress(Exception):
                    importlib.import_module(name)
    gc.freeze()


def reaching(mutant, found):
    """The tests that run the mutant's statement, cheapest first. All of them count if it runs on import."""
    nodes = ast.walk(ast.parse(mutant.path.read_text(encoding="utf-8")))
    *_, statement = (n for n in nodes if isinstance(n, ast.stmt) and n.lineno <= mutant.line <= n.end_lineno)
    lines = found["lines"].get(str(mutant.path), {})
    seen = {test for line in range(statement.lineno, statement.end_lineno + 1) for test in lines.get(str(line), ())}
    tests = [test for test in found["cost"] if seen & {"", test, test.partition("::")[0]}]
    return sorted(tests, key=found["cost"].get)


def verdict(path, source, tests, found):
    """What `tests` make of the module at `path` when it holds `source`."""

    def work(folder):
        assert f"flagfall.{path.parent.name}.{path.stem}" not in sys.modules
        get_code = SourceFileLoader.get_code
        SourceFileLoader.get_code = lambda loader, name: (
            compile(source, path, "exec") if loader.path == str(path) else get_code(loader, name)
        )
        signal.setitimer(signal.ITIMER_PROF, 10 + 3 * sum(found["cost"][test] for test in tests))
        return run_pytest(dict.fromkeys(test.partition("::")[0] for test in tests), folder, Chosen(tests))

    if not tests:
        return "not reached"
    code, left = forked(work)
    if code in (pytest.ExitCode.INTERNAL_ERROR, pytest.ExitCode.NO_TESTS_COLLECTED):
        sys.exit(f"{left['log']}\nThe tests could not be run.")
    return {0: "survived", -signal.SIGPROF: "timed out"}.get(code, "killed")


def measure(part, options):
    """Each mutant of the part's population or sample with whether it died, and the population's size."""
    paths = [path for path in PARTS[part] if not options.module or path.stem in options.module]
    mutants = [mutant for path in paths for mutant in Mutator(path).mutants]
    if not mutants:
        return [], 0
    if part == "policy":  # fills Numba's cache, so that no test is timed while it compiles
        forked(lambda folder: run_pytest(["tests/policy/test_planner.py", "-k", "beats and logit"], folder))
        numba.njit(lambda: 0)()
    found = survey(paths, SLOWEST[part] * options.patience)
    preload(found["imported"])
    every_test = sorted(found["cost"], key=found["cost"].get)
    if verdict(mutants[0].path, mutants[0].module.code, every_test, found) != "survived":
        sys.exit(f"The quick tests of {part} fail without any mutant when they are run cheapest first.")

    chosen = random.Random(options.seed).sample(mutants, min(options.sample or len(mutants), len(mutants)))
    results, tally = [], Counter()
    for mutant in sorted(chosen, key=lambda mutant: (mutant.path, mutant.line)):
        outcome = verdict(mutant.path, mutant.source, reaching(mutant, found), found)
        results.append((mutant, outcome in ("killed", "timed out")))
        tally[outcome] += 1
        if outcome != "killed":
            print(f"{outcome:11} {mutant}")
    print(f"{part}: {dict(tally)}, by {len(every_test)} tests; {found['left_out']} were slow or skipped\n")
    return results, len(mutants)


def share(weights):
    """The weighted share of kills in (weight, died) pairs, with Wilson's 95% interval at Kish's effective size."""
    total = sum(weight for weight, _ in weights)
    killed = sum(weight for weight, died in weights if died) / total
    size = round(total**2 / sum(weight**2 for weight, _ in weights))
    low, high = stats.binomtest(round(killed * size), size).proportion_ci(method="wilson")
    return f"{total:10.0f} {len(weights):7} {sum(died for _, died in weights):7} {killed:7.1%}  {low:.0%} to {high:.0%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--module", nargs="+", help="only the modules of these names, such as kernels")
    parser.add_argument("--sample", type=int, default=120, help="mutants drawn from each part; 0 takes all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--patience", type=float, default=1, help="a factor on the time that a test may take")
    options = parser.parse_args()
    sys.dont_write_bytecode = False  # of unchanged modules, which every mutant imports again
    os.chdir(Path(__file__).parents[1])
    hypothesis.settings.register_profile("unshrunk", phases=["explicit", "generate"])
    hypothesis.settings.load_profile("unshrunk")

    rows = defaultdict(list)
    for part in options.part:
        results, population = measure(part, options)
        for mutant, died in results:
            for row in (part, "all", *["numbers and operators"] * (mutant.kind in STRICT)):
                rows[row].append((population / len(results), died))
    print(f"{'':22}{'population':>10} {'sample':>7} {'killed':>7} {'share':>7}  95% interval")
    for row in (*options.part, "all", "numbers and operators"):
        if rows[row]:
            print(f"{row:22}{share(rows[row])}")


if __name__ == "__main__":
    main()
