"""Masking file names for the report, since some operators name a file after its taxi."""

import re
from collections import Counter
from collections.abc import Sequence

DATE = r"(?:19|20)\d\d[-_]?(?:0[1-9]|1[0-2])(?:[-_]?[0-3]\d)?(?![^\W_])"
WORD = re.compile(rf"(?P<date>{DATE})|[^\W_]+")
FEWEST_FILES = 3


def masked_paths(paths: Sequence[str]) -> list[str]:
    """The paths of one feed, keeping only dates and the words that most of them share."""
    files_with = Counter(word for path in paths for word in {match[0] for match in WORD.finditer(path)})

    def shown(match: re.Match[str]) -> str:
        common = files_with[match[0]] >= max(FEWEST_FILES, len(paths) // 2 + 1)
        return match[0] if match["date"] or common else "…"

    return [WORD.sub(shown, path) for path in paths]
