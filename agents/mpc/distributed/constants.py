"""Every constant of the planner, with its reason. None has a unit.

Values without a derivation were tuned on seeds from 100 up.
"""

# The plan
# Time grows as the cube of this and messages in proportion. The terminal cost covers the rest.
LOOKAHEAD = 24
# A window's costs are used for this share of its rounds before they are forecast and posed anew,
# which is most of the work. The actions are planned again in every round.
USED_SHARE = 1 / 6
# In the first rounds all is renewed every time, as sizes and the terminal cost start far off.
OPENING_ROUNDS = 8
# An unstable plant is followed only until it has grown this much, which keeps the plan solvable.
MAX_GROWTH = 300.0
# Leaving the natural gain costs this share of an input's effect on the cost. It settles what the
# cost leaves open, and keeps stable the modes that the cost does not see.
LEASH = 1e-7
# Added to the unit diagonal of a system that rounding could make singular.
RIDGE = 1e-13

# The programme
# A price's kink is rounded off over this share of a typical action, as noise will scatter it.
PRICE_ROUNDING = 0.1
# An action that is let go of the limit is put just inside it.
RELEASED = 1 - 1e-9

# The terminal cost
# It stands for rounds beyond the plan, so it is renewed with only one in so many windows.
TERMINAL_EVERY = 3

# Sizes
# A coordinate's spread is taken over about this many rounds, so that a transient is forgotten.
SPREAD_MEMORY = 200
# A spread is at least this share of the coordinate's level, and of what its neighbours in the
# plant pass on to it, so that differences over it keep their digits.
LEAST_SPREAD = 1e-3
# What has never moved is sized by an action of this share of the limit, which is safe to try.
RESTING_SHARE = 1e-6
# An input's effect is summed over this many rounds; it is needed to an order of magnitude only.
RESPONSE_ROUNDS = 200

# Probing
# Kinks are rounded over this many spreads: the scatter that they will see.
PROBE_WIDTH = 2.0
# The slopes on either side of u = 0 are read at this share of a width.
KINK_GAP = 1e-12
# A jump in slope below this share of the change over the whole width is only curvature.
LEAST_KINK = 1e-6
# A slope that would not level out within this many widths is followed downhill, in strides that
# grow by a factor at which the turn is found to within 2, for up to 10⁶ widths.
FIRST_STRIDE = 8.0
STRIDE_GROWTH = 4.0
STRIDES = 10

# Repair
# Curvature must be this many times what one gossip moved it, as most of an error is yet to move.
DOUBT_MARGIN = 8.0
# The usual estimate is the mean over about this many windows, in which transients cancel.
USUAL_WINDOWS = 50

# Forecasts
# Rounds remembered, which bounds both memory and the longest rhythm.
HISTORY = 2048
# A period must have been seen to repeat over this share of the history.
LEAST_OVERLAP = 0.25
# The rhythm is the mean of this many past periods: more damp noise, fewer follow a drift.
CYCLES = 4
# Moving averages over these many rounds, between them, follow a trend or a level under noise.
AVERAGES = (3.0, 12.0, 48.0)
# Forecasts are fitted again when the history has grown by this share.
REFIT_GROWTH = 0.2
# Weights change smoothly with the lead, so this many leads are fitted and the rest interpolated.
FITTED_LEADS = 6
# As many rounds are spent in favour of the plain forecast, against fitting noise.
PRIOR_ROUNDS = 30.0
# Squared differences below this share of a series' energy are rounding.
ROUNDING = 1e-10

# Stands for zero as a divisor or a weight: below any real size, yet its square does not underflow.
TINY = 1e-100
