"""Reports as LaTeX tables that need only booktabs, in ASCII, and fit an article's width."""

from __future__ import annotations

import re
import string
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from ungrain.report import layout
from ungrain.report.table import Cell, Report, Table, printable

# How many digits cross the text of a 10-point article, at normal size and at \footnotesize.
ROOM, SMALL_ROOM = 66, 78
GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma
        tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega""".split(),  # noqa: SIM905
        strict=True,
    )
)
MATHS = {
    **GREEK,
    "∞": "infty",
    "×": "times",
    "·": "cdot",
    "±": "pm",
    "≤": "leq",
    "≥": "geq",
    "µ": "mu",
    "√": "surd",
    "‖": "|",
    "⊗": "otimes",
    "≈": "approx",
    "→": "to",
}
SIGNS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*`"},
    **{sign: f"$\\{name}$" for sign, name in MATHS.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "−": "$-$",
    "²": "$^2$",
    "³": "$^3$",
    "½": "$1/2$",
    "°": r"$^\circ$",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "§": r"\S{}",
    "¶": r"\P{}",
    "…": r"\dots{}",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    "“": "``",
    "”": "''",
    "‘": "`",
    "’": "'",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
}
ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def _sign(sign: str) -> str:
    """Return one character as ASCII LaTeX, or as [U+XXXX] if there is no known way to set it."""
    if sign in SIGNS or sign.isascii():
        return SIGNS.get(sign, sign)
    parts = unicodedata.normalize("NFD", sign)
    if parts[0] in string.ascii_letters and parts[1:] in ACCENTS:
        return f"\\{ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return f"{{[}}U+{ord(sign):04X}{{]}}"


def escaped(text: str) -> str:
    signs = unicodedata.normalize("NFC", printable(text))
    return re.sub("-(?=-)", "-{}", "".join(map(_sign, signs)))


def _breakable(text: str) -> str:
    """Escape text for LaTeX, and allow line breaks between the parts of a long spec."""
    return r"\allowbreak{}".join(map(escaped, re.split(r"(?<=[:,+/])(?=\S{8})", text)))


def _numbers(cells: Sequence[Cell]) -> list[str]:
    """Return a column of numbers as LaTeX, with the points aligned and the best in bold."""

    def number(cell: Cell, pad: str) -> str:
        text = escaped(re.sub(r"^-(?=\d)", "−", cell.text))
        return (rf"\textbf{{{text}}}" if cell.best else text) + rf"\phantom{{{pad}}}" * bool(pad)

    return list(map(number, cells, layout.padding([cell.text for cell in cells])))


def _length(text: str) -> int:
    """Estimate the width of the text once it is typeset, in digits."""
    return len(re.sub(r"[{}$\\]", "", re.sub(r"\\[a-zA-Z]+", "x", escaped(text))))


def _width(table: Table, index: int) -> int:
    """Estimate the width of column `index` with its heading, in digits."""
    cells = table.column(index)
    width = max((_length(cell.text) for cell in cells), default=0)
    if papers := [len(cell.paper.text) for cell in cells if cell.paper]:
        width = max(width, len("ours")) + 1 + max(*papers, len("paper"))
    return max(width, *map(_length, layout.heading_lines(table.header[index])))


def _line(texts: Iterable[str]) -> str:
    return " & ".join(texts) + r" \\"


def _tabular(table: Table, words: int) -> list[str]:
    """Return the lines of a `tabular` whose text columns share a width of `words` digits.

    A column that has the paper's values becomes two, under one heading.
    """
    widths = [_width(table, i) for i in range(table.text_columns)]
    kinds, headings, rules, subheadings, columns = [], [], [], [], []
    for index, title in enumerate(table.header):
        cells, lines = table.column(index), list(map(escaped, layout.heading_lines(title)))
        heading = r"\shortstack[r]{" + r"\\".join(lines) + "}" if lines[1:] else lines[0]
        if index < table.text_columns:
            # The widest column of words takes what the others leave. A digit is half an em.
            share = max(words - sum(widths) + widths[index], layout.NARROWEST_WORDS)
            narrowed = sum(widths) > words and widths[index] == max(widths)
            kinds.append(f"p{{{share / 2:g}em}}" if narrowed else "l")
            # In the last column, \raggedright would take over the row's end.
            ragged = r"\raggedright" + r"\let\\\tabularnewline" * (index + 1 == len(table.header))
            columns.append(
                [f"{ragged} {_breakable(c.text)}" if narrowed else escaped(c.text) for c in cells]
            )
        else:
            kinds.append("r")
            columns.append(_numbers(cells))
        paired = any(cell.paper for cell in cells)
        if paired:
            kinds.append("@{~~}r")
            columns.append(_numbers([cell.paper or Cell("") for cell in cells]))
            rules.append(rf"\cmidrule(l){{{len(columns) - 1}-{len(columns)}}}")
        headings.append(rf"\multicolumn{{2}}{{c}}{{{heading}}}" if paired else heading)
        subheadings += ["ours", "paper"] if paired else [""]
    return [
        rf"\begin{{tabular}}{{@{{}}{''.join(kinds)}@{{}}}}",
        r"\toprule",
        _line(headings),
        *([" ".join(rules), _line(subheadings)] if rules else []),
        r"\midrule",
        *map(_line, zip(*columns, strict=True)),
        r"\bottomrule",
        r"\end{tabular}\par\smallskip",
    ]


def _float(table: Table, label: str) -> str:
    """Return a table as a LaTeX float with its caption and notes, shrunk or split to fit."""
    widths = [_width(table, i) for i in range(len(table.header))]
    wide = sum(widths) + layout.GUTTER * (len(widths) - 1) > ROOM
    remarks = [*table.notes, *(f"{name}: {text}" for name, text in table.commands)]
    lines = [
        r"\begin{table}[htbp]",
        r"\centering",
        rf"\caption{{{escaped(_caption(table))}}}",
        rf"\label{{tab:{label}}}",
        # Bold digits that are no wider than the others keep the points in line.
        r"\smallskip\renewcommand{\bfdefault}{b}",
        *[r"\footnotesize\setlength{\tabcolsep}{4pt}"] * wide,
        *(line for part in layout.parts(table, widths, SMALL_ROOM) for line in _tabular(*part)),
        *(rf"{{\footnotesize\raggedright {_breakable(remark)}\par}}" for remark in remarks),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _caption(table: Table) -> str:
    if table.name:
        return table.title[0].upper() + table.title[1:]
    return table.title or ", ".join(filter(None, table.header)).capitalize()


def as_latex(report: Report) -> str:
    floats, uses = [], Counter[str]()
    for table in report.tables:
        words = re.findall(r"[a-z0-9]+", (table.name or _caption(table)).lower())
        label = "-".join(words[:8]) or "ungrain"
        uses[label] += 1
        floats.append(_float(table, label + f"-{uses[label]}" * (uses[label] > 1)))
    return "% In the preamble: \\usepackage{booktabs}\n" + "\n".join(floats)
