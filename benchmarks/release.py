"""The release that today's speed is measured against, unpacked from this repository's history.

with release.unpacked() as environment:
    subprocess.run([*release.COMMAND, "status", study], env=environment)
"""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

COMMIT = "c6242d8"
COMMAND = [sys.executable, "-m", "flagfall"]
"""Runs the release under the environment that `unpacked` gives, and today's code otherwise."""
SUBPACKAGES = "assets", "expectations", "resources", "sql"


@contextlib.contextmanager
def unpacked():
    """Yields environment variables under which `import flagfall` finds the release, with today's libraries.

    The release starts with no bytecode and no compiled kernels, so run a command once before timing it.
    """
    command = ["git", "-C", Path(__file__).parents[1], "archive", COMMIT, "src/flagfall", *SUBPACKAGES]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        sys.exit(f"This benchmark needs a clone that holds commit {COMMIT}. git said: {archive.stderr.decode()}")
    with tempfile.TemporaryDirectory(prefix="flagfall-release-") as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        source = Path(folder, "src")
        for name in SUBPACKAGES:
            Path(folder, name).rename(source / "flagfall" / name)
        yield os.environ | {"PYTHONPATH": str(source)}
