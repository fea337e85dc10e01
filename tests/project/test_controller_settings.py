import pytest

import dosc_env
from agents import DOSC
from dosc_env.errors import InputError


def cost(**options):
    env = dosc_env.parallel_env("sensors", horizon=150)
    return dosc_env.rollout(env, DOSC(**options), seed=0).cost


def test_a_setting_changes_one_controller_and_both_spellings_agree():
    default = cost()
    dotted = cost(settings={"gradient.step_share": 1.0})
    assert dotted != default
    assert dotted == cost(settings={"gradient": {"step_share": 1.0}})
    assert default == cost() == cost(settings={"guard.allowance": 0.03})


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"guard.allowence": 0.1}, "guard.allowance"),
        ({"guard.allowance": -1}, "guard.allowance"),
        ({"guard.recovery_checks": 1.5}, "guard.recovery_checks"),
        ([0.1], "settings"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(settings, said):
    with pytest.raises(InputError, match=said):
        DOSC(settings=settings)
