"""``python -m flagfall`` is the ``flagfall`` command."""

from flagfall.cli import main

if __name__ == "__main__":
    main()
