"""Matrices typed as in MATLAB, such as `A = [0.9 0.1; 0 0.8];`. Nothing is evaluated."""

import re
from collections.abc import Collection, Iterator
from functools import partial

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model.arrays import Array
from dosc_env.readers.reading import Variables

_BLOCK_COMMENT = re.compile(r"(?ms)^[ \t]*[%#]\{\s*$(?:(?!^[ \t]*[%#]\{\s*$).)*?^[ \t]*[%#]\}\s*$")
# Each branch starts with a plain character, so that a long table is searched quickly.
_NO_CODE = re.compile(r"""\.\.\..*\n?|%.*|#.*|"[^"\n]*"|'(?<![\w)\]}.']')[^'\n]*'(?:'[^'\n]*')*""")
_ASSIGNMENT = re.compile(r"(?:([A-Za-z][\w.]*)\s*=(?!=)|(?=\[[^=]*\Z))(.*)", re.DOTALL)
_NAME = re.compile(r"(?<![\w.])[A-Za-z]\w*(?:\.\w+)*")
_OPENERS = {"if", "for", "parfor", "while", "switch", "try", "do", "spmd", "unwind_protect"}
_CLOSERS = {"end", "until", "end_try_catch", *(f"end{word}" for word in _OPENERS)}
_CONTROL = _OPENERS | _CLOSERS | {"else", "elseif", "case", "otherwise", "catch", "endfunction"}
_NO_SCRIPTS = _CONTROL | {"true", "false", "return", "break", "continue", "clc", "figure", "toc"}
_SETS_ANY_NAME = re.compile(r"(load|run|source|eval(c|in)?|feval|assignin|ui(import|open))")
_LITERAL = re.compile(r"\s*\[([^\[\]]*)\]\s*(\.?')?\s*")
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_ENTRY = re.compile(rf"([-+]?(?:{_UNSIGNED}|[Ii]nf|NaN|nan))(?:/({_UNSIGNED}))?", re.ASCII)
_OPENING = re.compile(r"\s*([A-Za-z][\w.]*\s*=\s*)?\[")
UNNAMED = "ans"


def _code(text: str) -> str:
    """The text without comments and continuations, and with only the digits of its strings."""
    while "{" in text and _BLOCK_COMMENT.search(text):  # from the innermost outwards
        text = _BLOCK_COMMENT.sub("", text)
    text = text.replace("−", "-")

    def stand_in(found: re.Match[str]) -> str:
        is_string = found[0].startswith(("'", '"'))
        return '"{}"'.format(re.sub(r"\D", "", found[0])) if is_string else " "

    return _NO_CODE.sub(stand_in, text)


def _statements(text: str) -> Iterator[str]:
    code, start = _code(text) + "\n", 0
    brackets = ""
    for mark in re.finditer(r"[][(){};,\n]", code):
        if mark[0] in "([{":
            brackets += mark[0]
        elif mark[0] in ")]}":
            brackets = brackets[:-1]
        elif not (brackets := brackets.rstrip("(") if mark[0] == "\n" else brackets):
            yield from filter(None, [code[start : mark.start()].strip()])
            start = mark.end()
    yield from filter(None, [code[start:].strip()])


def is_typed(text: str) -> bool:
    """Whether a string in a scenario file is a matrix, and not the name of a file."""
    if re.search(r"\.[A-Za-z]\w*\s*$", _code(text)):
        return False
    return "[" in text or bool(re.fullmatch(r"[-+\d.eE,;\s]*\d[,;\s]*", text))


def is_script(text: str) -> bool:
    """Whether a file has matrices in brackets, and no table beside them."""
    if "[" not in text:
        return False
    opened = False
    for statement in _statements(text):
        if opening := _OPENING.match(statement):
            opened = opened or bool(re.match(r"[\s\[]*[-+.]*\d", statement[opening.end() :]))
            if not opening[1] and re.search(r"\]\s*[-+.]?\d", statement):
                return False
        elif re.match(r'[\s"]*[-+.]*\d', statement):
            return False
    return opened


def _outline(statement: str) -> str:
    """The statement with no = but an assignment's, and with @ for its arguments and indexes."""
    outline = re.sub(r"[=<>~!]=", "<", statement.replace("()", ""))
    while (shorter := re.sub(r"\s*(\([^()=]*\)|\{[^{}]*\})", "@", outline)) != outline:
        outline = shorter
    return outline


def _may_change(outline: str, known: Collection[str]) -> list[str]:
    """What a statement assigns to or names in a command; all that is `known` if it runs code."""
    words = _NAME.findall(re.sub(r"=\s*load\b|\bload\s*=", "=", outline))  # no stray variables
    new = {word for word in words if not any(_overlap(word, name) for name in known)}
    last = words[-1] if words and outline.endswith(words[-1]) else None
    is_script = last in new - _NO_SCRIPTS and (last == outline or words[0] in _CONTROL)
    if is_script or any(map(_SETS_ANY_NAME.fullmatch, new)):
        return list(known)
    if re.match(r"(clear\w*|syms|global|persistent)\s|.*(\+\+|--)", outline):
        return list(known) if {"all", "except"} & new else words
    return _NAME.findall(outline.rpartition("=")[0])


def _overlap(one: str, other: str) -> bool:
    return f"{one}.".startswith(f"{other}.") or f"{other}.".startswith(f"{one}.")


def variables(source: str, text: str) -> Variables:
    """A name has a value if one assignment gives it, which always runs and which nothing alters."""
    if "[" not in text and "=" not in text and _code(text).strip():
        text = f"[{_code(text)}]"
    values: dict[str, str] = {}
    doubts: dict[str, str] = {}
    depth, may_have_left = 0, False
    for at, statement in enumerate(_statements(text)):
        outline = _outline(statement)
        words = _NAME.findall(outline)
        if not at and words[:1] == ["function"]:
            continue
        plain = _ASSIGNMENT.fullmatch(statement)
        changed = _may_change(outline, values)
        for name in [UNNAMED] if plain and not plain[1] else changed:
            for old in filter(partial(_overlap, name), values):
                doubts.setdefault(old, f"is set more than once, or may be, by {statement!r:.50}")
            if name not in values and name not in _CONTROL:
                values[name] = plain[2] if plain and name == (plain[1] or UNNAMED) else ""
                if depth or may_have_left or not values[name]:
                    doubts[name] = f"is set by {statement!r:.50}, which computes it or may not run"
        depth = max(0, depth + sum((word in _OPENERS) - (word in _CLOSERS) for word in words))
        may_have_left |= "return" in words or "function" in words
    return {name: partial(_parse, source, name, values[name], doubts.get(name)) for name in values}


def _entry(where: str, text: str) -> float:
    if found := _ENTRY.fullmatch(text):
        above, below = (float(re.sub("[dD]", "e", part)) for part in found.groups("1"))
        if below:
            return above / below
    raise InputError(f"{where}: {text!r:.40} is not a number. Nothing is computed: write it out.")


def _parse(source: str, name: str, value: str, doubt: str | None) -> Array:
    source += "" if name == UNNAMED else f", variable {name}"
    if doubt:
        raise InputError(f"{source} {doubt}. Nothing is run: write it out once, or save a .mat.")
    if not (literal := _LITERAL.fullmatch(value if "[" in value else f"[{value}]")):
        raise InputError(
            f"{source} is not a plain matrix: write numbers in one pair of brackets, "
            "as [0.9 0.1; 0 0.8]."
        )
    rows: list[list[float]] = []
    for line in filter(str.strip, re.split(r"[;\n]", literal[1])):
        where = f"{source}, row {len(rows) + 1}"
        if re.search(r"\d,\d", line) and re.search(r"\d\s+[-+]?\d", line) and "." not in line:
            raise InputError(
                f"{where}: {line.strip()!r:.40} seems to have decimal commas: use points."
            )
        cells = re.split(r"\s*,\s*|\s+", line.strip().removesuffix(",").strip())
        rows.append([_entry(where, cell) for cell in cells])
        if len(rows[-1]) != len(rows[0]):
            raise InputError(
                f"{where} has {len(rows[-1])} numbers but row 1 has {len(rows[0])}: "
                "give every row the same length."
            )
    return np.array(rows).T if literal[2] else np.array(rows)
