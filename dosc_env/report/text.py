"""The ranked tables for a terminal."""

import io
import textwrap

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dosc_env.report import tables, tracks
from dosc_env.study.results import Scoreboard

_LEFT_TO_THE_REPORT = ("mean regret", "training steps", "trainings")
_WIDTH = 100
_TITLES = {"gap closed": "gap\nclosed"}
_NARROW_TITLES = _TITLES | {
    "cost / best linear": "cost /\nbest\nlinear",
    "cost / best affine": "cost /\nbest\naffine",
    "mean cost": "mean\ncost",
}


def _literal(text: str) -> Text:
    return Text(tables.printable(text))


def _grid(table: tables.Table, titles: dict[str, str] = _TITLES) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    kept = [i for i, name in enumerate(table.header) if name not in _LEFT_TO_THE_REPORT]
    for i in kept:
        title = titles.get(table.header[i], table.header[i].replace(" / ", " /\n"))
        grid.add_column(
            Text("\n").join(map(_literal, title.split("\n"))),
            justify="left" if table.is_text[i] else "right",
        )
    for row in table.rows:
        grid.add_row(*(_literal(row[i]) for i in kept))
    return grid


def _fitted(console: Console, table: tables.Table) -> Table:
    """With its titles on more lines, if that is what makes it fit."""
    grids = _grid(table), _grid(table, _NARROW_TITLES)
    return next((grid for grid in grids if console.measure(grid).maximum <= _WIDTH), grids[0])


def _print_tracks(console: Console, results: Scoreboard) -> None:
    for line in tracks.settings(results):
        console.print(_literal(line))
    console.print(_grid(tracks.table(results)), "")
    for kind, texts in (("Error", tracks.errors(results)), ("Note", tracks.notes(results))):
        for text in texts:
            console.print(_literal(f"{kind}: {text}"))
    console.print(textwrap.fill(tracks.LEGEND, _WIDTH), markup=False)


def _print_rankings(console: Console, results: Scoreboard) -> None:
    for scenario in results.scenarios:
        console.print(_literal(f"{scenario}: {tables.setting(results, scenario)}"))
        console.print(_fitted(console, tables.ranking(results, scenario)))
        for error in tables.errors(results, scenario):
            console.print(_literal(f"Error: {error}"))
        for note in tables.notes(results, scenario):
            console.print(_literal(f"Note: {note}"))
        console.print()
    if len(results.scenarios) > 1:
        console.print("All scenarios: cost / best linear", _grid(tables.overview(results)), "")
        console.print("All scenarios: gap closed", _grid(tables.gaps(results)), "")
    intervals = ", with 95% bootstrap intervals" * tables.has_intervals(results)
    console.print(f"Ratios are interquartile means{intervals}. Lower is better.")
    console.print(textwrap.fill(tables.GAP_NOTE, _WIDTH))


def as_text(results: Scoreboard) -> str:
    """Never narrowed to the terminal: a number that was cut short would mislead."""
    buffer = io.StringIO()
    console = Console(file=buffer, width=100_000, color_system=None)
    (_print_tracks if len(results.tracks) > 1 else _print_rankings)(console, results)
    for note in (
        *tables.track_notes(results),
        *map(tables.printable, tables.training_notes(results)),
    ):
        console.print(textwrap.fill(note, _WIDTH), markup=False)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())
