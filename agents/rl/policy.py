"""A trained policy as plain arrays, so that it loads without torch or pickle in any release."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dosc_env import Controller, Facts, toolkit
from dosc_env.errors import InputError, OutOfOrderError
from dosc_env.toolkit import Array, Layout, checks

FORMAT = "dosc-env policy"
FORMAT_VERSION = 4
OBSERVATION_CLIP = 10.0
_Path = str | os.PathLike[str]
_QUADRATIC = "linear", "factors", "products", "bias"
_AIDS = {"history": "history", "spectral_features": "filters", "message_size": "messages"}
_TRAINED_BY = {"mappo": ("gossip gradients",), "apg": ("simulator gradients",)}
_HEADER_KEYS = (
    *("layers", "activation", "squash", "action_scale", "centralized"),
    *("scenario", "n_agents", "observation_size", "env_options", "steps"),
    *("information", "state_size", "action_size", "action_offset", "action_low", "action_high"),
)


def known_model(facts: Facts) -> dict[str, Array]:
    """The matrices that tell one plant from another, as far as the track shows them."""
    if facts.information == "unknown-dynamics":
        return {}
    model = {"A": facts.system.A, "B": facts.system.B}
    return model | {"C": facts.system.output_matrix} if facts.information == "output" else model


def sees_forecast(facts: Facts) -> bool:
    """Whether the observations hold a forecast of w."""
    return facts.forecast_error is not None and facts.information in ("full", "bandit")


def _preview_text(rounds: int, forecast: bool) -> str:
    return f"preview = {rounds}" + " and a forecast of w" * forecast


def _migrated(header: dict[str, Any], arrays: dict[str, Array]) -> dict[str, Any]:
    """The header as this version has it. Version 1 knew the full track, and ranges about zero."""
    header = {"preview": 0, "forecast": False, "raw": False} | header  # new in version 4
    if header["format_version"] > 1 or "B" not in arrays or "action_scale" not in header:
        return header
    d, k = arrays["B"].shape
    scale = header["action_scale"]
    sizes = {"information": "full", "state_size": d, "action_size": k}
    return header | sizes | {"action_offset": 0.0, "action_low": -scale, "action_high": scale}


@dataclass(frozen=True, eq=False)
class Network:
    """A deterministic multilayer perceptron and its normalisation; see docs/formats.md.

    Attributes:
        precision: That of the layers' arithmetic. In single precision a batch takes half the time.
    """

    header: dict[str, Any]
    arrays: dict[str, Array]
    precision: type = np.float64

    def __call__(self, observations: Array) -> Array:
        """Actions (..., n, action size) from observations (..., n, observation size)."""
        header, arrays = self.header, self.arrays
        rows = observations.reshape(-1, len(arrays["mean"]))
        seen_bound, unit_bound = (np.inf, np.inf) if header["raw"] else (OBSERVATION_CLIP, 1)
        inputs = np.clip((rows - arrays["mean"]) / arrays["std"], -seen_bound, seen_bound)
        signal = inputs.astype(self.precision, copy=False)
        for layer, (weight, bias) in enumerate(self._layers):
            if layer and header["activation"] == "tanh":
                np.tanh(signal, out=signal)
            elif layer:
                np.maximum(signal, 0, out=signal)
            signal = signal @ weight
            signal += bias
        if "skip_linear" in arrays:
            signal = signal + self._quadratic("skip", inputs)
        unit = np.tanh(signal) if header["squash"] else np.clip(signal, -unit_bound, unit_bound)
        offset, scale, low, high = self._range
        unit = unit.reshape(*observations.shape[:-1], -1)
        actions = offset[: unit.shape[-1]] + scale[: unit.shape[-1]] * unit
        if "gain" in arrays:
            k, d = arrays["gain"].shape
            actions[..., :k] += observations[..., :d] @ arrays["gain"].T
        if "message_linear" in arrays:
            messages = self._quadratic("message", inputs)
            actions = np.concatenate(
                (actions, messages.reshape(*actions.shape[:-1], messages.shape[1])), axis=-1
            )
        return np.asarray(np.minimum(np.maximum(actions, low), high))

    def _quadratic(self, name: str, inputs: Array) -> Array:
        linear, factors, products, bias = (self.arrays[f"{name}_{part}"] for part in _QUADRATIC)
        both = inputs @ factors.T
        count = products.shape[1]
        quadratic = (both[:, :count] * both[:, count:]) @ products.T
        return np.asarray(inputs @ linear.T + quadratic + bias.T)

    @cached_property
    def _layers(self) -> list[tuple[Array, Array]]:
        """Each one's transposed weight, and its bias."""
        arrays, layers = self.arrays, range(self.header["layers"])
        pairs = ((arrays[f"weight_{i}"].T, arrays[f"bias_{i}"]) for i in layers)
        return [(w.astype(self.precision), b.astype(self.precision)) for w, b in pairs]

    @cached_property
    def _range(self) -> list[Array]:
        parts = "offset", "scale", "low", "high"
        size = self.header["action_size"] + self.header["env_options"].get("message_size", 0)
        return [np.broadcast_to(self.header[f"action_{part}"], size) for part in parts]

    def misfit(self, facts: Facts, transfer: bool) -> str | None:
        """Why this network cannot drive that environment, if it cannot."""
        header = self.header
        if (track := header["information"]) != facts.information:
            return f"it is for the {track!r} track, not {facts.information!r} (see --information)"
        shape = header["state_size"], header["action_size"]
        if shape != (facts.state_size, facts.action_size):
            return f"it has (states, inputs) = {shape}, not {facts.state_size, facts.action_size}"
        model = known_model(facts)
        if "C" in model and len(self.arrays["C"]) != facts.output_size:
            return f"it has {len(self.arrays['C'])} outputs, not {facts.output_size}"
        if header["centralized"] and header["n_agents"] != facts.n_agents:
            return f"it is centralized over {header['n_agents']} agents, not {facts.n_agents}"
        trained = header["preview"], header["forecast"]
        if trained != (given := (facts.preview, sees_forecast(facts))):
            return f"it observes {_preview_text(*trained)}, not {_preview_text(*given)}"
        sizes = header["observation_size"], header["env_options"].get("message_size", 0)
        if sizes != (facts.observation_size, facts.message_size):
            return f"it needs an environment made with {header['env_options'] or 'no options'}"
        pairs = ((self.arrays[name], matrix) for name, matrix in model.items())
        if not transfer and not all(np.allclose(*pair, rtol=1e-6, atol=1e-12) for pair in pairs):
            return "the plant is another one (transfer=True allows that)"
        return None


def read_network(stored: _Path | bytes) -> Network:
    """From a policy file of any version, or its content."""
    header, arrays = toolkit.unpack(stored, FORMAT, FORMAT_VERSION)
    header = _migrated(header, arrays)
    model = {"unknown-dynamics": "", "output": "ABC"}.get(header.get("information", ""), "AB")
    layers = [f"{part}_{i}" for i in range(header.get("layers", 1)) for part in ("weight", "bias")]
    for name in (*_HEADER_KEYS, "mean", "std", *model, *layers):
        if name not in header and name not in arrays:
            raise InputError(f"The policy file is damaged: it lacks {name!r}. Train it again.")
    halves = {n: a.astype(np.float32) for n, a in arrays.items() if a.dtype == np.float16}
    return Network(header, arrays | halves)


class NetworkController(Controller):
    """Plays a `Network`, and saves it."""

    _network: Network | None = None
    _transfer = False

    @staticmethod
    def of(network: Network) -> "NetworkController":
        """What plays this network.

        Args:
            network: A trained one.
        """
        player = NetworkController()
        NetworkController._adopt(player, network)
        return player

    @property
    def network(self) -> Network:
        if self._network is None:
            raise OutOfOrderError("This policy is not trained yet: call .train(scenario) first.")
        return self._network

    def _adopt(self, network: Network) -> None:
        self._network = network
        self.env_options = network.header["env_options"]
        header = network.header
        self._state_knowledge(
            header.get("algorithm"), header["centralized"], "gain" in network.arrays
        )
        if network.header["preview"]:
            self.knows = (*self.knows, "preview")

    def _state_knowledge(
        self, algorithm: str | None, centralized: bool, residual: bool = False
    ) -> None:
        sources = ("all costs",) if centralized else ("own cost", "neighbours")
        aids = [aid for option, aid in _AIDS.items() if self.env_options.get(option)]
        training = "offline training", *_TRAINED_BY.get(algorithm or "", ())
        self.knows = (*sources, *training, *["base gain"] * residual, *aids)

    @property
    def information(self) -> str:
        """The track that it was trained on, and the only one that it plays."""
        return str(self.network.header["information"])

    @property
    def training_steps(self) -> int:
        """The transitions that it was trained on, as Stable-Baselines3 counts them."""
        return int(self.network.header["steps"])

    def check(self, facts: Facts) -> None:
        if self._network is not None and (reason := self._network.misfit(facts, self._transfer)):
            raise InputError(
                f"The policy trained on {self._network.header['scenario']!r} does not fit this "
                f"scenario: {reason}. Train one for it with `dosc train`."
            )

    def start(self) -> None:
        facts = self.facts
        centralized = self.network.header["centralized"]
        self.check(facts)
        shared, talks = Layout.of(facts).shared_size, len(facts.network.links) > 0
        self.numbers_sent = facts.observation_size if centralized else shared * talks

    def act(self, observations: Array) -> Array:
        return self.network(observations)

    def dump(self) -> bytes:
        """The policy file's content."""
        header = {**self.network.header, "format": FORMAT, "format_version": FORMAT_VERSION}
        return toolkit.pack(header, self.network.arrays)

    def save(self, path: _Path) -> None:
        """Write the weights and the normalisation statistics to one .npz file.

        Args:
            path: The file, which is replaced if it exists.
        """
        toolkit.write_atomically(path, self.dump())


class SavedPolicy(NetworkController):
    """A policy that `dosc train` or `.save` wrote. It declines any track but its own.

    Args:
        path: The .npz file.
        transfer: Whether it may drive another plant than it was trained on. On
            `unknown-dynamics` it is told no model, so any plant of its sizes is taken.
    """

    def __init__(self, path: _Path, *, transfer: bool = False) -> None:
        self._transfer = checks.flag("transfer", transfer)
        self._adopt(read_network(path))
