"""Text and tables as ASCII that pdflatex prints, with no package."""

import re
import unicodedata
from collections.abc import Sequence

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_SPELLINGS = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these would be read as options of the line break before it.
    "[": "{[}",
    "*": "{*}",
    "`": "{}`",  # which would join a ! or a ? before it
    '"': "''",
    **{chr(ord("α") + k): f"$\\{name}$" for k, name in enumerate(_GREEK.split()) if name != "-"},
    **{
        chr(ord("Α") + k): f"$\\{name.title()}$"
        for k, name in enumerate(_GREEK.split())
        if chr(ord("Α") + k) in "ΓΔΘΛΞΠΣΥΦΨΩ"
    },
    **{"±": r"$\pm$", "×": r"$\times$", "·": r"$\cdot$", "°": r"$^\circ$", "−": "$-$"},
    **{"→": r"$\to$", "↔": r"$\leftrightarrow$", "≈": r"$\approx$", "′": "$'$", "⁄": "/"},
    **{"–": "--", "—": "---", "‘": "{}`", "’": "'", "“": "{}``", "”": "''"},
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}"},
    **{"æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ı": r"\i{}"},
}
# Unicode's combining marks, each with the command that sets it on a letter.
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306", "`'^~=u", strict=True))
_ACCENTS |= dict(zip("\u0307\u0308\u030a\u030b\u030c\u0327", '."rHvc', strict=True))
_SCRIPTS = {"<super>": "textsuperscript", "<sub>": "textsubscript"}


def escaped(words: str) -> str:
    """Return text that LaTeX prints as it stands, with powers of ten and minus signs typeset.

    A character that LaTeX's own fonts lack is shown by its code, as in [U+4E2D].
    """
    spelt = "".join(map(_spelt, unicodedata.normalize("NFC", words)))
    for command in _SCRIPTS.values():  # ⁸⁷ is one superscript
        neighbours = rf"(\\{command}\{{[^{{}}]*)\}}\\{command}\{{"
        while re.search(neighbours, spelt):
            spelt = re.sub(neighbours, r"\1", spelt)
    spelt = re.sub(r"(?<![\w.])1e([+-]\d+)", lambda m: f"$10^{{{int(m[1])}}}$", spelt)
    spelt = re.sub(r"(\d\)?)e([+-]\d+)", lambda m: rf"{m[1]}${{\times}}10^{{{int(m[2])}}}$", spelt)
    return re.sub(r"(?<![^\s(])-(?=[\d$])", "$-$", spelt)


def _spelt(letter: str) -> str:
    if letter.isascii() or letter in _SPELLINGS:
        return _SPELLINGS.get(letter, letter)
    parts = unicodedata.normalize("NFD", letter)
    base, marks = parts[0], parts[1:]
    if marks and base.isascii() and base.isalpha() and set(marks) <= _ACCENTS.keys():
        for mark in marks:
            base = f"\\{_ACCENTS[mark]}{{{base}}}"
        return base
    plain = unicodedata.normalize("NFKC", letter)  # such as 8 for ⁸, or μ for the micro sign
    if plain == letter:
        return f"{{[}}U+{ord(letter):04X}]"
    command = _SCRIPTS.get(unicodedata.decomposition(letter).partition(" ")[0])
    spelt = "".join(map(_spelt, plain))
    return f"\\{command}{{{spelt}}}" if command else spelt


def table(blocks: Sequence[Sequence[Sequence[str]]], columns: str, caption: str) -> str:
    """Return a ``table`` with a rule between blocks of rows. A cell's leading space indents it."""
    lines = [r"\begin{table}", rf"\caption{{{escaped(caption)}}}", r"\smallskip\centering"]
    lines.append(r"\footnotesize\setlength{\tabcolsep}{4pt}")
    lines += [rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}", r"\hline"]
    for rows in blocks:
        for first, *others in rows:
            indent = r"\quad " if first.startswith(" ") else ""
            cells = [escaped(cell.strip()) for cell in (first, *others)]
            lines.append(indent + " & ".join(cells) + r" \\")
        lines.append(r"\hline")
    return "\n".join([*lines, r"\end{tabular}", r"\end{table}"]) + "\n"
