"""What our controllers are built from, for yours too."""

from dosc_env.compiling import compiled
from dosc_env.envs.aids import Normalization, Residual
from dosc_env.envs.inbox import Inbox
from dosc_env.envs.layout import Layout
from dosc_env.envs.options import Settings
from dosc_env.model.arrays import Array, reciprocal
from dosc_env.model.channel import ChannelFacts
from dosc_env.model.compressors import Compressor, Rounding, Sign, TopK
from dosc_env.model.cost_sequence import RoundCost
from dosc_env.model.limits import ActionLimits
from dosc_env.model.metrics import Metric
from dosc_env.model.recordings import for_training, training_caveat
from dosc_env.model.riccati import PolicyStep, lyapunov, newton_step, policy_iteration
from dosc_env.model.seeds import training_seed
from dosc_env.model.stability import is_stable, natural_gain, natural_units, spectral_radius
from dosc_env.scenarios import ScenarioLike, is_built_in
from dosc_env.storage import pack, unpack, write_atomically
from dosc_env.toolkit import checks
from dosc_env.toolkit.aids import action_range
from dosc_env.toolkit.batch import Batch
from dosc_env.toolkit.centre import CentreView
from dosc_env.toolkit.cost_pieces import Hinges, Pieces, QuadraticPiece, pieces
from dosc_env.toolkit.gains import riccati_gain
from dosc_env.toolkit.local_models import Costs, LocalModel, MeanCost, local_model

__all__ = [
    "ActionLimits",
    "Array",
    "Batch",
    "CentreView",
    "ChannelFacts",
    "Compressor",
    "Costs",
    "Hinges",
    "Inbox",
    "Layout",
    "LocalModel",
    "MeanCost",
    "Metric",
    "Normalization",
    "Pieces",
    "PolicyStep",
    "QuadraticPiece",
    "Residual",
    "RoundCost",
    "Rounding",
    "ScenarioLike",
    "Settings",
    "Sign",
    "TopK",
    "action_range",
    "checks",
    "compiled",
    "for_training",
    "is_built_in",
    "is_stable",
    "local_model",
    "lyapunov",
    "natural_gain",
    "natural_units",
    "newton_step",
    "pack",
    "pieces",
    "policy_iteration",
    "reciprocal",
    "riccati_gain",
    "spectral_radius",
    "training_caveat",
    "training_seed",
    "unpack",
    "write_atomically",
]
