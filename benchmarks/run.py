"""Run the named benchmarks, or all of them, one after another."""

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent


def main():
    known = sorted(file.stem for file in HERE.glob("*.py") if "\ndef main(" in file.read_text() and file.stem != "run")
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"No benchmark is called {', '.join(unknown)}. There are: {', '.join(known)}.")
    failed = []
    for name in sys.argv[1:] or known:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, HERE / f"{name}.py"]).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"\nFailed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
