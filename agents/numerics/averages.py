"""Running means that forget."""


def newest_weight(rounds: int, power: float) -> float:
    """The newest round's share in a running mean that weights round t by about t^(power − 1).

    It is polynomial-decay averaging (Shamir and Zhang, 2013), which needs no horizon.
    """
    return power / (rounds + power)
