"""Tables as LaTeX that needs only booktabs and longtable, whatever the zones are called."""

import re
import unicodedata
from collections.abc import Sequence

from flagfall.report.blocks import TableBlock
from flagfall.report.tables import TableText, cells

LONG_ROWS = 36
"""A table with more rows than this may break across pages."""
SMALL_LINE, TINY_LINE = 88, 116
"""How many characters fit across a page in each of two sizes of type, gaps between columns included."""

GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΠΣΦΩ"
}
COMMANDS = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # else read as options of the \\ before them
    **{letter: f"$\\{name.title() if letter.isupper() else name}$" for letter, name in GREEK.items()},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{"−": "$-$", "–": r"\textendash{}", "—": r"\textemdash{}", "…": r"\dots{}", "·": r"$\cdot$", "†": r"\dag{}"},
    **{"×": r"$\times$", "±": r"$\pm$", "≤": r"$\leq$", "≥": r"$\geq$", "≈": r"$\approx$", "→": r"$\rightarrow$"},
    **{"²": "$^2$", "°": r"$^\circ$", "‘": "`", "’": "'", "“": "``", "”": "''", "£": r"\pounds{}", "€": r"\texteuro{}"},
    **{letter: letter for letter in "ßæÆøØłŁœŒ"},
    "‡": r"\ddag{}",
    "ı": r"\i{}",
    '"': "''",
}
ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327\u0323", "`'^~=u.\"rHvcd", strict=True)
) | {"\u0326": "textcommabelow", "\u0328": "k"}
ONLY_IN_T1 = {"đ": r"\dj", "Đ": r"\DJ", "ð": r"\dh", "Ð": r"\DH", "þ": r"\th", "Þ": r"\TH", "ŋ": r"\ng", "Ŋ": r"\NG"}
"""LaTeX's default font encoding lacks these, and the ogonek."""

PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2.2cm]{geometry}
\usepackage{booktabs,longtable}
\begin{document}
"""


def escape(text: str) -> str:
    """Text that typesets as itself. Other scripts need XeTeX or LuaTeX; pdfTeX prints their code points."""
    escaped = "".join(map(_character, unicodedata.normalize("NFC", " ".join(text.split()))))
    return re.sub(r"(?<=-)(?=-)", "{}", escaped)


def table_source(table: TableBlock, stamp: str = "") -> str:
    """The LaTeX of a table: a float, or a longtable if it is long, with the reading and the note beneath.

    Widths are set for the page of ``PREAMBLE``. On a narrower one, a table overhangs both margins alike.
    """
    grid = cells(table)
    widths, size = _widths(grid, SMALL_LINE), r"\small"
    if sum(widths) + 2 * len(widths) > SMALL_LINE:
        widths, size = _widths(grid, TINY_LINE), r"\scriptsize\setlength{\tabcolsep}{4pt}"
    columns = "".join("r" if numeric else "l" for numeric in grid.numeric)
    head = _row(grid.headings, grid.numeric, widths, "b") + r" \midrule"
    body: list[str] = []
    for band, rows in grid.groups:
        if band:
            body += [r"\addlinespace"] * bool(body)
            body.append(rf"\multicolumn{{{len(widths)}}}{{@{{}}l}}{{\itshape {escape(band)}}} \\*")
        body += [_row(row, grid.numeric, widths, "t") for row in rows]
    caption = rf"\caption{{{escape(table.title)}}}\label{{tab:{table.name}}}"
    notes = rf"\parbox{{0.95\linewidth}}{{\footnotesize {escape(' '.join([table.reading, table.note, stamp]))}}}"
    if len(body) > LONG_ROWS:
        opening = [rf"\begingroup{size}", r"\setlength{\LTleft}{-20cm plus 1fill}\setlength{\LTright}{\LTleft}"]
        opening += [rf"\begin{{longtable}}{{@{{}}{columns}@{{}}}}", caption + r" \\"]
        opening += [r"\toprule", head, r"\endfirsthead", r"\toprule", head, r"\endhead"]
        closing = [r"\end{longtable}", rf"\centerline{{{notes}}}", r"\endgroup\bigskip"]
    else:
        opening = [r"\begin{table}[htbp]", rf"\centering{size}", caption + r"\smallskip"]
        opening += [rf"\makebox[\linewidth]{{\begin{{tabular}}{{@{{}}{columns}@{{}}}}", r"\toprule", head]
        closing = [r"\end{tabular}}\par\medskip", notes, r"\end{table}"]
    return "\n".join([r"% Needs \usepackage{booktabs,longtable}", *opening, *body, r"\bottomrule", *closing, ""])


def document_source(names: Sequence[str]) -> str:
    """A LaTeX document that inputs the named tables' files."""
    inputs = "".join(f"\\input{{{name}.tex}}\\clearpage\n" for name in names)
    return PREAMBLE + inputs + "\\end{document}\n"


def _character(character: str) -> str:
    if character in COMMANDS:
        return COMMANDS[character]
    if " " <= character <= "~":
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and all(mark in ACCENTS for mark in marks):
        for mark in marks:
            letter = f"\\{ACCENTS[mark]}{{{letter}}}"
        return _in_t1(character, letter) if "\u0328" in marks else letter
    if character in ONLY_IN_T1:
        return _in_t1(character, ONLY_IN_T1[character])
    if not character.isprintable():
        return ""
    return rf"{{\ifdefined\Umathcode {character}\else[U+{ord(character):04X}]\fi}}"


def _in_t1(character: str, command: str) -> str:
    return rf"{{\ifdefined\Umathcode {character}\else\fontencoding{{T1}}\selectfont{command}\fi}}"


def _widths(grid: TableText, line: int) -> list[int]:
    """Each column's width in characters. Headings wrap, and the widest text column shrinks until the table fits."""
    rows = [row for _, members in grid.groups for row in members]
    widths = [
        max(min(len(heading), 11), *map(len, heading.split()), *(len(row[index]) for row in rows))
        for index, heading in enumerate(grid.headings)
    ]
    texts = [index for index, numeric in enumerate(grid.numeric) if not numeric]
    while sum(widths) + 2 * len(widths) > line and widths[widest := max(texts, key=widths.__getitem__)] > 20:
        widths[widest] -= 1
    return widths


def _row(texts: Sequence[str], numeric: Sequence[bool], widths: Sequence[int], anchor: str) -> str:
    def cell(text: str, right: bool, width: int) -> str:
        if len(text) <= width:
            return escape(text)
        ragged = r"\raggedleft" if right else r"\raggedright"
        return rf"\parbox[{anchor}]{{{0.5 * width:.1f}em}}{{{ragged}\strut {escape(text)}\strut}}"

    return " & ".join(map(cell, texts, numeric, widths)) + r" \\"
