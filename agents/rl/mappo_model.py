"""MAPPO's networks. Tensors lead with (rounds, copies, n), or some of the last of those."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from agents.rl.policy import OBSERVATION_CLIP
from dosc_env.toolkit import Array

_RETENTION = (0.2, 0.97)  # of the fastest and the slowest place in a message, at the start


def _perceptron(sizes: Sequence[int]) -> nn.Sequential:
    layers = [nn.Linear(*pair) for pair in pairwise(sizes)]
    with torch.no_grad():
        layers[-1].weight *= 0.01
        layers[-1].bias.zero_()
    return nn.Sequential(*[part for layer in layers for part in (layer, nn.ReLU())][:-1])


class Actor(nn.Module):
    """One agent's policy: a perceptron beside a linear map, and a linear message.

    The gossip hands an agent the mix of its own and its neighbours' last messages, so a message is
    its memory too: message = retention · heard + (1 − retention) · W · the rest of the observation.
    Messages carry no exploration noise. They learn by backpropagation through the gossip.
    """

    def __init__(
        self, size: int, k: int, heard: slice, widths: Sequence[int], log_std: float
    ) -> None:
        super().__init__()
        self.heard, count = heard, heard.stop - heard.start
        self.body, self.skip = _perceptron([size, *widths, k]), nn.Parameter(torch.zeros(k, size))
        self.log_std = nn.Parameter(torch.full((k,), float(log_std)))
        self.write = nn.Parameter(torch.randn(count, size) / size**0.5)
        self.retention = nn.Parameter(torch.linspace(*torch.tensor(_RETENTION).logit(), count))
        self._not_heard = torch.ones(size)
        self._not_heard[heard] = 0

    def forward(self, observations: Tensor) -> Tensor:
        """The mean action, in the learner's units."""
        mean: Tensor = self.body(observations) + observations @ self.skip.T
        return mean

    def _news(self) -> Tensor:
        return (1 - self.retention.sigmoid())[:, None] * self.write * self._not_heard

    def message_matrix(self) -> Tensor:
        """From a normalised observation to a message, in the same units as what is heard."""
        matrix = self._news()
        matrix[:, self.heard] = self.retention.sigmoid().diag()
        return matrix

    def replayed(self, observations: Tensor, sent: Tensor, goes_on: Tensor, P: Tensor) -> Tensor:
        """The observations as they would be with today's messages in place of those `sent`.

        The change is mixed by P, the graph with all its links up. `goes_on` (rounds, copies) is 0
        where an episode ended.
        """
        if not sent.shape[-1]:
            return observations
        heard, retention = observations[..., self.heard], self.retention.sigmoid()
        changes = P @ (observations @ self._news().T + retention * heard - sent)
        shifts = [torch.zeros_like(heard[0])]
        for change, alive in zip(changes[:-1], goes_on[:-1, :, None, None], strict=True):
            shifts.append(alive * torch.addcmul(change, retention, P @ shifts[-1]))
        heard = (heard + torch.stack(shifts)).clamp(-OBSERVATION_CLIP, OBSERVATION_CLIP)
        before, after = observations[..., : self.heard.start], observations[..., self.heard.stop :]
        return torch.cat((before, heard, after), dim=-1)

    def arrays(self) -> dict[str, Array]:
        """As a policy file names them."""
        layers = [layer for layer in self.body if isinstance(layer, nn.Linear)]
        found = {
            f"{name}_{i}": getattr(layer, name)
            for i, layer in enumerate(layers)
            for name in ("weight", "bias")
        }
        found |= {"skip": self.skip, "message": self.message_matrix()}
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
