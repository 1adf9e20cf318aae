"""A section of the report as it is exported for a paper."""

import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

from flagfall.report.export import Request, export
from flagfall.report.results import Results


def exported(settings, frames, folder):
    """Exports the exhibits that these tables alone support. Gives the text of each figure, by name."""
    export(Results.from_frames(settings, frames), folder, Request(["latex", "svg"]))
    return {path.stem: " ".join(ElementTree.parse(path).getroot().itertext()) for path in folder.glob("*.svg")}


def typeset(folder):
    """The text of all_tables.pdf, which must compile with nothing running off the page."""
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("pdflatex or pdftotext is not on the PATH")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "all_tables.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
    assert not re.findall(r"Overfull \\hbox \(\d\d+\.\d+pt.*", done.stdout)
    return subprocess.check_output(["pdftotext", "-layout", "all_tables.pdf", "-"], cwd=folder, text=True)
