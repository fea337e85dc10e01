"""Any text as ASCII that LaTeX sets in its default fonts, with no package."""

import re
import unicodedata
from functools import cache, lru_cache

from dosc_env.report.tables import printable

_LONGEST_WORD = 13  # in ems. A longer one may be broken, after every few characters
_PIECE = 6
_CODE = r"<U\+\w{4,6}>"
_WIDEST = 1.03
_WIDTHS = {
    character: ems
    for characters, ems in {
        " ijl.,:;'![]|": 0.34,
        "frstIcez()-": 0.45,
        "0123456789ag/ovxyk$*?{}_": 0.53,
        "bdhnpquJS": 0.57,
        "ABCDEFGHKLNOPQRTUVXYZw+=<>&": 0.79,
    }.items()
    for character in characters
}
_TEXT = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\`{}",
    "–": "--",
    "—": "---",
    "‘": "{`}",
    "’": "'",
    "“": "{``}",
    "”": "''",
    "ß": r"{\ss}",
    "æ": r"{\ae}",
    "Æ": r"{\AE}",
    "œ": r"{\oe}",
    "Œ": r"{\OE}",
    "ø": r"{\o}",
    "Ø": r"{\O}",
    "ł": r"{\l}",
    "Ł": r"{\L}",
    "ı": r"{\i}",
}
# Omicron, and the capitals that look like Latin ones, have no command.
_GREEK_AS_LATIN = dict(zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", "oABEZHIKMNOPTX", strict=True))
_GREEK_COMMANDS = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_MATH = (
    {letter: f"\\{name}" for letter, name in _GREEK_COMMANDS.items()}
    | {letter: f"\\{_GREEK_COMMANDS[letter.lower()].title()}" for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"}
    | {
        "ς": r"\varsigma",
        "ℓ": r"\ell",
        "−": "-",
        "±": r"\pm",
        "×": r"\times",
        "÷": r"\div",
        "·": r"\cdot",
        "≤": r"\leq",
        "≥": r"\geq",
        "≠": r"\neq",
        "≈": r"\approx",
        "∞": r"\infty",
        "→": r"\rightarrow",
        "←": r"\leftarrow",
        "∇": r"\nabla",
        "∂": r"\partial",
        "√": r"\surd",
        "∈": r"\in",
        "‖": r"\|",
        "°": r"^\circ",
        "′": "'",
        "⁄": "/",
    }
)
_KNOWN = _TEXT | _GREEK_AS_LATIN | {symbol: f"${math}$" for symbol, math in _MATH.items()}
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING BREVE}": "u",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": "H",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING DOT BELOW}": "d",
    "\N{COMBINING CEDILLA}": "c",
}
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


@cache
def _set(character: str) -> str | None:
    """None if the default fonts cannot show it."""
    if character in _KNOWN or character.isascii():
        return _KNOWN.get(character, character)
    base, *marks = list(unicodedata.normalize("NFD", character))
    if len(marks) == 1 and marks[0] in _ACCENTS and base.isascii():
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if (plain := unicodedata.normalize("NFKC", character)) == character:
        return None
    parts = [_set(part) for part in plain]  # such as a ligature, a superscript or the micro sign
    if None in parts:
        return None
    text = "".join(filter(None, parts))
    script = _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0])
    return f"{script}{{{text}}}" if script else text


def legible(text: str) -> str:
    """On one line, with a code such as <U+4E2D> for each character that the fonts lack.

    Names that differ so stay different.
    """
    composed = unicodedata.normalize("NFC", printable(text))
    return "".join(c if _set(c) is not None else f"<U+{ord(c):04X}>" for c in composed)


def _piece(text: str) -> str:
    # The braces keep two hyphens, as in a flag, from becoming a dash.
    parts = re.split("(?<=-)(?=-)", text)
    return "{}".join("".join(_set(character) or "" for character in part) for part in parts)


def _pieces(word: str) -> list[str]:
    if width(word) <= _LONGEST_WORD:
        return [word]
    return re.findall(rf"{_CODE}|(?:(?!{_CODE}).){{1,{_PIECE}}}", word)


def _word(word: str) -> str:
    return "\\allowbreak\n{}".join(map(_piece, _pieces(word)))


@lru_cache(maxsize=2**16)  # a layout measures each cell many times
def width(text: str) -> float:
    """In ems: a little more than it takes on one line, in Computer Modern at 8 points."""
    plain = unicodedata.normalize("NFKC", legible(text))
    return sum(_WIDTHS.get(character, _WIDEST) for character in plain)


@lru_cache(maxsize=2**16)
def narrowest(text: str) -> float:
    """The `width` of its widest part that cannot be broken."""
    return max(width(piece) for word in legible(text).split(" ") for piece in _pieces(word))


def escaped(text: str) -> str:
    """LaTeX that shows `text`, or as much of it as `legible` keeps."""
    return " ".join(map(_word, legible(text).split(" ")))
