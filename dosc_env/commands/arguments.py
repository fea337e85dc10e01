"""Arguments that several commands share."""

import re
import sys
import tomllib
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from typing import Protocol

from dosc_env.envs.tracks import TRACKS
from dosc_env.errors import InputError
from dosc_env.model import recordings, topologies
from dosc_env.model.channel import LIES
from dosc_env.model.coupling import OBJECTIVES
from dosc_env.model.scenario import Scenario
from dosc_env.scenarios import BUILT_IN
from dosc_env.study.tracks import FULL


class AddCommand(Protocol):
    """Adds a subcommand whose help is the docstring of `run`, and gives its parser."""

    def __call__(self, name: str, run: Callable[[Namespace], int | None]) -> ArgumentParser: ...


def _numbers(text: str) -> object:
    """A number, or a list in brackets. argparse would take a bare -inf or -1,-2 for an option."""
    try:
        return tomllib.loads(f"list = {text}")["list"] if "[" in text else float(text)
    except (ValueError, RecursionError):
        raise ArgumentTypeError(f'{text!r} is no number, nor a list such as "[-1, 0.5]"') from None


def _limit(text: str) -> object:
    found = _numbers(text)
    return found[0] if isinstance(found, list) and len(found) == 1 else found


def _matched(pattern: str, text: str, example: str) -> re.Match[str]:
    if (found := re.fullmatch(pattern, text.strip())) is None:
        raise ArgumentTypeError(f"{text!r} is not written as {example}")
    return found


def _delay(text: str) -> tuple[int, int]:
    low, high = _matched(r"(\d+)(?:-(\d+))?", text, "2, or 1-3").groups()
    return int(low), int(high or low)


def _outage(text: str) -> tuple[int, tuple[int, int]]:
    agent, first, last = map(int, _matched(r"(\d+):(\d+)-(\d+)", text, "3:100-200").groups())
    return agent, (first, last)


def _liar(text: str) -> tuple[int, str]:
    agent, kind = _matched(r"(\d+)(?::(\w+))?", text, "3, or 3:flip").groups()
    return int(agent), kind or LIES[0]


def _topology(text: str) -> str | list[str]:
    return [name.strip() for name in text.split(",")] if "," in text else text


def _add_channel(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the channel").add_argument
    add("--delay", type=_delay, metavar="ROUNDS", help="of a message: 2, or 1-3 to draw it")
    add("--loss", type=float, metavar="P", help="share that each direction of a link loses")
    add("--burst", type=float, metavar="ROUNDS", help="mean length of a spell of losses")
    add("--bits", type=int, metavar="B", help="bits that each number sent is rounded to")
    spell = "AGENT:FIRST-LAST"
    add("--down", type=_outage, action="append", metavar=spell, help="an agent that is cut off")
    kinds = f"an agent that lies, with {' or '.join(LIES)}"
    add("--liar", type=_liar, action="append", metavar="AGENT[:KIND]", help=kinds)


def _channel(options: Namespace) -> dict[str, object] | None:
    given = {name: getattr(options, name) for name in ("delay", "loss", "burst", "bits")}
    for name, pairs in (("down", options.down), ("liars", options.liar)):
        if pairs and len(dict(pairs)) < len(pairs):
            raise InputError(f"The channel's {name} names an agent twice: give each once.")
        given[name] = pairs and dict(pairs)
    return {name: value for name, value in given.items() if value is not None} or None


def add_scenario(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", help=f"{', '.join(BUILT_IN)}, or a TOML file")
    add_overrides(parser)


def add_overrides(parser: ArgumentParser) -> None:
    parser.add_argument("--horizon", type=int, metavar="T", help="rounds in an episode")
    parser.add_argument("--agents", type=int, metavar="N", help="number of agents")
    parser.add_argument(
        "--topology",
        type=_topology,
        help=f"{', '.join(topologies.NAMED)}; several, joined by commas, take turns",
    )
    parser.add_argument(
        "--link-failure", type=float, metavar="P", help="chance that a link is down"
    )
    parser.add_argument(
        "--private", action="store_true", default=None, help="each agent meets its own disturbance"
    )
    parser.add_argument(
        "--objective", choices=OBJECTIVES, help="with team, each agent pays its own cost alone"
    )
    parser.add_argument(
        "--action-limits",
        nargs=2,
        type=_limit,
        metavar=("LOW", "HIGH"),
        help='each a number, or a list with one for each input; write -inf as "[-inf]"',
    )
    parser.add_argument(
        "--initial-state", type=_numbers, metavar="X", help='"[1, 0]", or a list of one an agent'
    )
    parser.add_argument(
        "--state-limits",
        nargs=2,
        type=_limit,
        metavar=("LOW", "HIGH"),
        help="what the states are to keep, written as the action limits are",
    )
    parser.add_argument(
        "--preview", type=int, metavar="ROUNDS", help="how far ahead the costs are known"
    )
    parser.add_argument(
        "--forecast-error",
        type=float,
        metavar="E",
        help="add a forecast of w to the preview, with this relative error; 0 is perfect",
    )
    _add_channel(parser)


def add_information(
    parser: ArgumentParser, several: bool = False, default: str | None = FULL
) -> None:
    """A `default` of None leaves the tracks to a study file."""
    shown = default or "the study's"
    parser.add_argument(
        "--information",
        nargs="+" if several else None,
        default=default,
        choices=list(TRACKS),
        metavar="TRACK",
        help=f"{'any' if several else 'one'} of {', '.join(TRACKS)} (default: {shown})",
    )


def overrides(options: Namespace) -> dict[str, object]:
    given = {
        "horizon": options.horizon,
        "n_agents": options.agents,
        "topology": options.topology,
        "link_failure": options.link_failure,
        "private": options.private,
        "objective": options.objective,
        "action_limits": options.action_limits,
        "initial_state": options.initial_state,
        "state_limits": options.state_limits,
        "preview": options.preview,
        "forecast_error": options.forecast_error,
        "channel": _channel(options),
    }
    return {name: value for name, value in given.items() if value is not None}


def training_scenario(scenario: Scenario) -> Scenario:
    """What a command trains on. It says so if a recording is too short for that."""
    if caveat := recordings.training_caveat(scenario):
        print(f"Note: {caveat}", file=sys.stderr)
    return recordings.for_training(scenario)


def add_jobs(parser: ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, help="runs at a time (default: one for each core)")
