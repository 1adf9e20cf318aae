"""Choosing a file's text encoding: the study's setting, or else charset-normalizer's guess."""

from flagfall.errors import InputError

SAMPLE_BYTES = 4 << 20
_SAVED_IN = (
    *("utf_8", "utf_16", "utf_16_be", "utf_16_le", "utf_32", "gb18030", "big5", "cp932", "cp949"),
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
)


def encoding_of(sample: bytes, setting: str) -> str:
    """The study's encoding or, for "auto", charset-normalizer's guess from the start of a file."""
    if setting not in ("", "auto"):
        return setting
    from charset_normalizer import from_bytes

    if len(sample) >= SAMPLE_BYTES:  # end between two characters: no byte below "0" continues one
        sample = sample[: 4 * len(sample[::4].rstrip(bytes(range(ord("0"), 256)))[:-1])]
    guesses = from_bytes(sample, cp_isolation=list(_SAVED_IN))
    best = min(guesses, key=lambda guess: "utf_8" not in guess.could_be_from_charset, default=None)
    return best.encoding.replace("_", "-") if best else "utf-8"


def doubt(encoding: str, setting: str) -> str:
    """A warning if ``encoding`` was guessed and is not Unicode; otherwise empty."""
    if setting == encoding or encoding.startswith("utf"):
        return ""
    return f"Its text was read as {encoding}, which is a guess. Set inputs.encoding to the true encoding."


def undecodable(file: str, encoding: str, key: str = "inputs.encoding") -> InputError:
    remedy = f'Set {key} to its encoding, such as "cp1252", "gb18030" or "utf-16", or save it again as {encoding}.'
    return InputError(file, f"it is not {encoding} text", remedy)
