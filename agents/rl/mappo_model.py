"""MAPPO's networks. Tensors lead with (rounds, copies, n), or some of the last of those."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from agents.rl.policy import OBSERVATION_CLIP
from dosc_env.toolkit import Array

_RETENTION = (0.2, 0.97)  # of the fastest and the slowest place in a message, at the start
_SKIP_RATE = 0.25  # these weights meet the action directly, so they move in smaller steps


def _perceptron(sizes: Sequence[int]) -> nn.Sequential:
    layers = [nn.Linear(*pair) for pair in pairwise(sizes)]
    with torch.no_grad():
        layers[-1].weight *= 0.01
        layers[-1].bias.zero_()
    return nn.Sequential(*[part for layer in layers for part in (layer, nn.ReLU())][:-1])


class _Quadratic(nn.Module):
    """W z + C ((L z) ∘ (R z)), over the entries of z that `mask` keeps.

    Products let a message measure a cost's curvature, and let an action's gain follow a message.
    """

    def __init__(self, mask: Tensor, outputs: int, products: int, start: float) -> None:
        super().__init__()
        self._mask, size = mask, len(mask)
        self.linear = nn.Parameter(start * torch.randn(outputs, size) / size**0.5)
        self.factors = nn.Parameter(torch.randn(2 * products, size) / size**0.5)
        self.products = nn.Parameter(
            start * torch.randn(outputs, products) / max(products, 1) ** 0.5
        )

    def forward(self, z: Tensor) -> Tensor:
        left, right = (z @ (self.factors * self._mask).T).tensor_split(2, dim=-1)
        return z @ (self.linear * self._mask).T + (left * right) @ self.products.T

    def parts(self) -> dict[str, Tensor]:
        masked = {"linear": self.linear * self._mask, "factors": self.factors * self._mask}
        return masked | {"products": self.products}


class Actor(nn.Module):
    """One agent's policy: a perceptron beside a quadratic map, and a quadratic message.

    The gossip hands an agent the mix of its own and its neighbours' last messages, so a message is
    its memory too: message = retention · heard + (1 − retention) · news of the rest that it sees.
    Messages carry no exploration noise. They learn by backpropagation through the gossip.
    """

    def __init__(self, size: int, k: int, heard: slice, settings: Mapping[str, Any]) -> None:
        super().__init__()
        self.heard, count, products = heard, heard.stop - heard.start, settings["products"]
        everything, rest = torch.ones(size), torch.ones(size)
        rest[heard] = 0
        self.body = _perceptron([size, *settings["net_arch"], k])
        self.skip = _Quadratic(everything, k, products, start=0.0)
        self.news = _Quadratic(rest, count, products, start=1.0)
        self.log_std = nn.Parameter(torch.full((k,), float(settings["log_std_init"])))
        self.retention = nn.Parameter(torch.linspace(*torch.tensor(_RETENTION).logit(), count))

    def forward(self, observations: Tensor) -> Tensor:
        """The mean action, in the learner's units."""
        mean: Tensor = self.body(observations) + _SKIP_RATE * self.skip(observations)
        return mean

    def message(self, observations: Tensor) -> Tensor:
        """In the same units as what is heard."""
        heard = observations[..., self.heard]
        sent = torch.lerp(self.news(observations), heard, self.retention.sigmoid())
        return sent.clamp(-OBSERVATION_CLIP, OBSERVATION_CLIP)

    def replayed(self, observations: Tensor, sent: Tensor, goes_on: Tensor, P: Tensor) -> Tensor:
        """The observations as they would be with today's messages in place of those `sent`.

        The change is mixed by P, the graph with all its links up. `goes_on` (rounds, copies) is 0
        where an episode ended.
        """
        if not sent.shape[-1]:
            return observations
        heard, retention = observations[..., self.heard], self.retention.sigmoid()
        changes = P @ (self.message(observations) - sent)
        shifts = [torch.zeros_like(heard[0])]
        for change, alive in zip(changes[:-1], goes_on[:-1, :, None, None], strict=True):
            shifts.append(alive * torch.addcmul(change, retention, P @ shifts[-1]))
        heard = (heard + torch.stack(shifts)).clamp(-OBSERVATION_CLIP, OBSERVATION_CLIP)
        before, after = observations[..., : self.heard.start], observations[..., self.heard.stop :]
        return torch.cat((before, heard, after), dim=-1)

    @torch.no_grad()
    def arrays(self, message_unit: float) -> dict[str, Array]:
        """As a policy file names them."""
        layers = [layer for layer in self.body if isinstance(layer, nn.Linear)]
        found = {
            f"{name}_{i}": getattr(layer, name)
            for i, layer in enumerate(layers)
            for name in ("weight", "bias")
        }
        skip, message, retention = self.skip.parts(), self.news.parts(), self.retention.sigmoid()
        for name in ("linear", "products"):
            skip[name] = _SKIP_RATE * skip[name]
            message[name] = message_unit * (1 - retention)[:, None] * message[name]
        message["linear"][:, self.heard] = message_unit * retention.diag()
        for owner, parts in (("skip", skip), ("message", message)):
            found |= {f"{owner}_{name}": part for name, part in parts.items()}
        return {name: part.detach().numpy().copy() for name, part in found.items()}


class Critic(nn.Module):
    """Each agent's value, from its own observation and the mean of all the agents'."""

    def __init__(self, size: int, widths: Sequence[int]) -> None:
        super().__init__()
        self.body = _perceptron([2 * size, *widths, 1])

    def forward(self, observations: Tensor) -> Tensor:
        team = observations.mean(dim=-2, keepdim=True).expand_as(observations)
        values: Tensor = self.body(torch.cat((observations, team), dim=-1))
        return values[..., 0]
