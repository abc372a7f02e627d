"""Every constant of the solver, with its meaning and its source. See docs/method.md."""

# A checkpoint names the version. Raise it with any change to this package that changes a signal.
VERSION = 4

# When to stop

ROUNDS = 1000  # the default budget: three solves, of which each may take 300 rounds with batteries
ONLINE_ROUNDS = 20  # for one decision, which is a single solve from a warm start
PRIVATE_ONLINE_ROUNDS = 40  # twice that, since sums allow no descent by single moves after it
KINKED_ONLINE_ROUNDS = 100  # with kinks or own costs, which are less forgiving of an early stop
TOLERANCE = 1e-5  # of the gap, the excess and the residual
LOOSE_TOLERANCE = 1e-4  # for a solve whose profiles are not kept. PDLP's "moderate accuracy"
ROUGH_TOLERANCE = 1e-3  # for one that the next online decision, or the power flow, will correct
BOUND_PERIOD = 8  # rounds. A bound doubles a round's work, so this adds an eighth
POLISHING = (1 / 4, 1 / 8)  # of a solve's rounds are left when ω is raised (Applegate 2025)
POLISHING_ROUNDS = 32  # the most for a pass that only removes an excess, with ω raised twice,
POLISHING_COST = 0.25  # and the share of the tolerance that its margin, or the next cut, may cost
POLISHES = 2  # such passes after a solve: the second only if the gap is met, and someone is short
CUT_DEPTHS = (2.0, 8.0)  # times the excess. The second leaves room if 7 in 8 can go nowhere else
REPAIR_ROUNDS = 8  # kept back from the budget: two cuts, and three top-ups of two rounds each
OWN_REPAIR_ROUNDS = 12  # more after another method: two bounds, a recount, and more top-ups
EXACT_CUTS = 8  # rounds, after a cut has overshot a limit's other side
EARLY_REVIEWS = 2  # by the power flow, before any round is spent on accuracy. Later ones cost room
REFINEMENTS = 2  # further passes of solving and repairing, if the repair has lost something
REFINING = 0.1  # of the tolerance, from one pass to the next; and the most that fairness falls by
PASSES = 8  # in all, until the power flow and users' agents agree. As in version 1.1.0
OVERTIME_ROUNDS = 32  # times its number, for a pass that the limits need beyond the budget
MOST_MARGIN = 0.05  # of a cap: how far below it the last such pass aims; each earlier one a quarter

# Restarts and the primal weight ω (Applegate et al. 2021; Lu and Yang 2024)

SUFFICIENT_DECAY = 0.2  # restart when the residual has fallen to this share,
NECESSARY_DECAY = 0.8  # or to this share and rises again,
LONGEST_EPOCH = 0.36  # or when this share of all steps has passed since the last restart
PLATEAU, PLATEAU_STEPS = 0.01, 8  # or when it changes by less in so many steps. Our own addition
WEIGHT_SMOOTHING = 0.5  # at a restart ω moves so far, in logarithms, to dual / primal distance
WEIGHT_FROM_STEP = 9  # earlier epochs have one to three steps, too few to measure a distance by
WEIGHT_JUMP = 10.0  # the most that ω changes at once, since a distance can be 0. Also to polish
WEIGHT_RANGE = (1e-9, 10.0)  # times V. Beyond it, rounding to milliwatts spoils a step or a price
SPREAD_QUANTILES = (0.1, 0.9)  # the first ω is this range of the price, which ignores a spike
ONLINE_WEIGHT = 4.0  # times that range, in an online decision, whose few steps must end feasible

# The reward V for energy

LEVERAGE = 8.0  # off a tree one kWh can displace several. V begins, and is raised, by this factor
FAIRNESS = 3.0  # on a tree, where it costs no energy: a vehicle with nothing values a kWh at 4 V
COSTLY_FAIRNESS = 1.0  # off a tree it begins at this, and is weakened while it costs too much
PRECEDENCE = 2.0  # times 1 + fairness, between two classes: 1 would do, but for batteries' losses
ENERGY_LOSS = 2e-4  # the share of the energy that the goal or fairness may cost. As in 1.1.0
ENERGY_FIRST = 2.0**14  # times V, where no price may outweigh any energy. As in 1.1.0
DEAREST = 2.0**10  # times V: the highest price that a compact row holds
TYPICAL_HOURS = 4.0  # agents of 1.1.0 do not tell their power, which is taken as energy ÷ this

# Loads that move whole. These are the values of a heuristic, found by trial. None has a unit: the
# price scale is the spread of the price, or V if energy is short, and c is the mean power.

PLACING_ROUNDS = 64
ONLINE_PLACING_ROUNDS = 12
ANNEALED_SHARE = 0.25  # of the placing rounds; the others round the relaxation
OFFER_ENTRIES = 2**18  # vehicles × offers × slots in a round, which bounds its time
ANNEALING_WORK = 2**24  # slots of offers that a round's sweeps may visit
DEEP = 32  # a slot of an offer counts as more work where nodes are under more limits on average
MOST_EFFORT = 8.0  # those two grow with a fleet that one offer each would fill, up to this factor
ONLINE_EFFORT = 1 / 16  # and have this factor in an online decision, which is one of many
ROUNDING_CHOICES = 8  # the most offers from one vehicle in a round
ANNEALING_CHOICES = 64  # the same: about the starts that a night's stay allows
ROUNDING_NOISE = 0.2  # on the prices behind the offers, in price scales: for small moves,
ANNEALING_NOISE = 4.0  # and for any move at all
ANNEALING_CURVATURE = 0.25  # in price scales, so that short moves are still offered too
STIFFENING = 1e3  # of ρ while rounding: from all loads giving way, to a thousandth of them
CONVEX_GIVE = 0.25  # the share of the convex loads' power that is taken to give way
DUAL_STEP = 0.5  # of a multiplier step. A whole one overshoots, as a round does not settle the load
ROUNDING_MARGIN = 0.03  # of c, below each cap: a small excess would cost a whole run
HEATS = (0.5, 0.125)  # each round cools from and to so many times spread · c (Kirkpatrick 1983)
PENALTY_GROWTH = 1.02  # of the price of an excess, after a sweep with one; else it falls as much
SWEEPS = (128, 512)  # at most the second; and none if `ANNEALING_WORK` does not allow the first
DESCENTS = 4  # sweeps without heat at a round's end; and rounds without it at a run's
LEAST_ASKED = 3  # in a private run: how many vehicles a node asks for an offer at least, on average
MORE_ASKED, FEWER_ASKED = 1.5, 0.5  # how that changes, unless its offer is left; and if it is
PRIVATE_ROUNDS = 4  # so many of its rounds of offers stand for one with each vehicle's choices
SAMPLED_ROUNDS = 32  # the most of those in each step of its repair
TIE_BREAK = 1e-4  # price scales for a full limit: users' rules must see where there is room
