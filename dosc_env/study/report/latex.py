"""The ranking as a LaTeX tabular that needs no package."""

from dosc_env.study.report import tables
from dosc_env.study.results import Results

_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "–": "--",
        "µ": r"$\mu$",
    }
)


def _line(cells: list[str]) -> str:
    plain = (tables.printable(cell).translate(_ESCAPES) for cell in cells)
    # The braces keep a leading [ or * from being read as part of the line break before it.
    return "{}" + " & ".join(plain) + r" \\"


def table(results: Results) -> str:
    """One scenario's ranking, or the overview of several."""
    first, *others = results.scenarios
    chosen = tables.overview(results) if others else tables.ranking(results, first)
    alignment = "".join("l" if is_text else "r" for is_text in chosen.is_text)
    lines = [
        "% Interquartile means of cost over a comparator's, with 95 percent bootstrap intervals.",
        *[f"% {tables.ADAPTIVE_NOTE}"] * any(s["adaptive"] for s in results.scenarios.values()),
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        _line(chosen.header),
        r"\hline",
        *map(_line, chosen.rows),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
