"""Prospector's constants, each with its reason. They were tuned on the three suites together.

Distances are in sides of the box. A pair of numbers is a range, from which one is drawn evenly on a
logarithmic scale. The local solvers and the problem types keep their own constants.
"""

from typing import NamedTuple


class Move(NamedTuple):
    name: str
    """That of its setting."""
    share: float
    """Of the budget, while all moves yield alike."""
    price: float
    """The evaluations per axis that one start is expected to take, until that has been seen."""
    descends: bool = False
    """Whether it starts local descents, and not the evolution strategy."""


MOVES = (
    Move("sample", 0.0, 100),  # runs only until it has shown the scale
    Move("glide", 0.6, 25, descends=True),
    Move("explore", 0.14, 200),
    Move("sweep", 0.42, 400),
    Move("repel", 0.05, 300),
    Move("decades", 0.03, 25, descends=True),
    Move("shift", 0.18, 40),
    Move("fit", 0.28, 150),
    Move("mirror", 0.15, 2, descends=True),  # it spends next to nothing where there is no symmetry
    Move("scan", 0.08, 35, descends=True),  # only in NumPy, as it would add to JAX's compiling
)
SAMPLE, GLIDE, EXPLORE, SWEEP, REPEL, DECADES, SHIFT, FIT, MIRROR, SCAN = range(len(MOVES))
REPEL_SHARE_PER_AXIS, REPEL_AXES = 0.0125, 24  # with more axes, the known funnels take more starts
MIXED = 8.0  # times its share for `scan`, which alone steps along the discrete axes
ONE_SIGN = 5.0  # times its share for `decades`, as a quantity with one sign likely spans them


class Schedule(NamedTuple):
    """Descents that know the curvature are cheap and seldom fail, so they get more."""

    head_start: int
    """Steps of descent before the strategy starts, lest one run of it eat a small budget."""
    first_wave: int
    """In steps of descent."""
    price: float
    """A factor on that of the moves that descend."""
    glide: float
    """A factor on its share."""
    decades: float
    """The least share of that move."""
    weak: float
    """A move with less than the best move's weight over this gets a wave that much smaller."""
    easy: float
    """See `QUIET_WAVE`. This holds in few dimensions, where NumPy's step costs more than its
    evaluations, once nearly all descents reach optima that are long known."""


FIRST_ORDER = Schedule(800, 175, price=1.0, glide=1, decades=0.0, weak=4, easy=4)
SECOND_ORDER = Schedule(3000, 250, price=0.5, glide=10, decades=4.0, weak=2, easy=0)

# Operator selection. Amounts are shares of the horizon: the evaluations over which yields count.
HORIZON_PER_AXIS, HORIZON_PER_SPENT = 25_000.0, 4.0  # a vast budget may never be spent
MEMORY = 0.15  # what a move spends before its earlier finds count for 1/e
PRIOR, PRIOR_FINDS = 0.007, 0.5  # the record that every move starts with
GREED = 1.5  # the power of a move's yield in its weight
FLOOR = 0.05  # of its share, which a move keeps whatever its yield
SMOOTH = 6.0  # times its share, that `glide` gets besides where all descents reach a best optimum
TRIED, FUTILE, RUGGED = 0.03, 0.01, 0.06  # once so much has had so little success, its share falls
IMPROVED = 0.15  # what a better local optimum counts for, beside a new global one
FIRST_DEBT = 0.25  # starts: the other descents wait for the first wave of `glide`
LEAST_CHARGE, LEAST_CHARGE_OF_SPENT = 0.001, 0.05  # or an empty wave would keep the turn
IDLE_CHARGE = 0.05  # of the wait for a find, if descents succeed: tiny waves then only cost time
TRUSTED_STARTS = 3.0  # a wave of so many gets half of the say in a move's price and success
PRICE_RISE, PRICE_RATE = 2.0, 0.7  # a price falls slowly, lest a lucky wave make the next one huge
SUCCESS_RATE = 0.5

# The size of a wave.
WAVE = 0.02  # of the horizon: with larger waves the shares cannot adapt
QUIET_WAVE = 0.4  # of the evaluations since the last find, when there is nothing to adapt to
EASY_ROWS = 4  # the most evaluations in a step of an easy problem,
EASY_SUCCESS, EASY_REPEATS = 0.5, 5  # its least success, and its repeats for each optimum
PATIENT_WAVE, PATIENT_GROWTH = 1.1, 0.25  # of what patience will spend anyway; of what is spent
FIRST_EVALS = 3000  # at most: with many axes, a few searches soon show whether they suffice
FIRST_WAVE, LAST_WAVE = 0.25, 0.9  # of the budget, at most; of what is left, as prices are rough
BUSY = 6  # rows for each further worker, since towards the end of a wave few searches are left

# The rows of the banks. NumPy costs by the call, and JAX for every row, used or not.
NUMPY_DESCENTS, NUMPY_STRATEGIES, NUMPY_NUMBERS = 384, 32, 2**20  # the last bounds their matrices
WORKERS_PER_BANK = 32  # more of them widen the banks
JAX_DESCENTS, JAX_STRATEGIES, JAX_POINTS = 24, 8, 96  # the last bounds a step's batch
THINNED, THINNED_TO = 3, 12  # rows for each that runs, at which NumPy gains by dropping the others
LONGEST_WAIT = 12  # steps, after which ends are admitted, so that the other descents learn of them

# Where searches start.
FEW_TRIALS, MANY_TRIALS, MANY_AXES = 32, 64, 8  # of the first sample, and of a round of `shift`
TRIALS = 128  # of `mirror`, and of a sample after one that had no finite value
SAMPLE_SHARE, LEAST_SAMPLE = 1 / 8, 4  # of a small budget
ROOM = 0.4  # of the spacing that the known optima would have, were they evenly spread
REACH = 0.03  # of a start's room: a descent's first step stays in its basin
SIGMA = 0.2, 0.8  # of that room: a strategy's first steps
INERTIA = 1.2, 3.6  # of `sweep`: funnels differ in how large a population sees them
REPEL_SIGMA, REPULSION = 0.2, (1.0, 1.8)  # wide, to see all funnels; the power that levels one
ANCHORS = 32  # the optima that repel: each costs a distance for every sample
RARE, RARE_FROM, RARE_RAMP = 0.7, 2, 6  # the share beside seldom-hit optima, by their count
AMONG, AMONG_SPREAD = 5, (0.55, 2.0)  # neighbours, at most; and times the gap to the nearest
CANDIDATES, RIVALS = 12, 12  # for each such start; and the optima whose basins it avoids
GLIDE_CANDIDATES = 3  # with more, descents miss the optima that are packed closely
TWINS, TWIN_GAP = 0.2, (1e-3, 0.1)  # of the descents start this near a solution, if those pair
THOROUGH = 0.03  # of the descents never stop early, as a twin may hide beside a known optimum
GUESS_REACH, NEAR_ZERO = 1e-3, 1e-3  # a guess is likely close; one this small sets its own scale
LIKE_KNOWN = 0.3  # of the starts of `decades` have about the magnitudes of a known optimum,
LIKE_SPREAD, LIKE_FLIPS, LIKE_SMALL = 1.5, 0.3, 0.03  # by e to this; with signs; on axes this small
SMOOTH_AXES, SMOOTH_STARTS = 12, 0.7  # from so many axes, this share of the descents start smooth
SCAN_TRIALS, SCAN_DECAY = 16, 0.3  # an axis and a start; and how much less each worse leader counts
STEPPED, STEP_SIZES = 0.7, 1.0  # the further discrete axes that a start changes; and by how much
RESOLVED = 100  # times its error, from which a coordinate is not zero

# Leaders.
RANK_DECAY = 2.2  # the worst optimum is e to this power less promising than the best
TIRING = 0.3, 0.2  # how much a turn of `shift`, and of `fit`, lowers a leader's promise
NEIGHBOURS_PER_AXIS, NEIGHBOURS = 7, 64  # enough for their differences to span a lattice
SHIFT_REACH = 0.92  # of the way to a better optimum: a longer shift leaves the funnel
SHIFT_SIGMA = 0.02, 0.3  # of that which found the leader: the best trial is in the right dip
FIT_POINTS, FIT_POINTS_PER_AXIS = 3, 3  # the fewest that show a bowl; more reach other funnels
FIT_STEPS = 20  # of majorisation, which is then well within the strategy's first steps
FIT_SIGMA, FIT_JUMP = (0.33, 1.5), 1e-4  # of the jump to the bottom; a shorter one is no news
MIRROR_MATCH, MIRROR_NEW = 1e-3, 2e-4  # closer coordinates are equal; a closer image is known
MIRROR_TOLS = 99  # an image within so many tol of the best is worth a descent

# Stopping a search that heads for a known optimum.
JOIN_NEAR, JOIN_AIM = 0.1, 0.3  # a descent this near, which will miss by this share of the way
LOOK_EVERY, LOOK_RADII = 4, 3.3  # generations between a strategy's hill-valley tests; their reach
LOOK_PROBES = 5

# Switching solvers.
FIRST_PAUSE, NEXT_PAUSE, LAST_PAUSE = 1e-2, 0.25, 5e-4  # radii at which a descent tries to finish
PAUSE_AGE = 3  # generations, before which the radius says nothing
HANDED_SIGMA = 3e-3  # of a strategy after a descent has stalled: wide enough to see past noise
DEEP = 0.5  # of its way to the best: a descent that gives up sooner says nothing of the funnel

# Admission and saturation.
LEAST_RELIEF = 1e-8  # of the spread: the lowest hill that is believed on the scale of the box
QUIET, REPEATS = (1.2, 2.0), (10, 30)
"""A run is saturated once it has lasted this multiple of the evaluations that its last new optimum
took, and so many searches in a row have found nothing new. The second figures hold while some
optimum has been hit only once, which is the sign of others as rare (Good and Turing), or while few
searches have reached any."""
EVEN, HITS_PER_BASIN, SURE_HITS = 2.5, 3, 12
"""That is all, if every blind start has led to an optimum, and their hits differ by at most the
first factor. Otherwise basins differ in size, and a smaller one may hide. The rarest optimum then
needs so many blind hits for each basin that is known, up to the last figure."""
STARTS_PER_BASIN, SURE_STARTS = 10, 100  # and likewise for all blind starts together
UNSEEN, DOMINANT = 0.03, 0.1
"""If more than the first share of those starts ended where no other did, unseen basins are common.
The optima must then have drawn the second share, which shows that good basins are large ones."""
ADRIFT = 0.2  # of those searches may have run out of steps
WINDING, WARINESS = 0.1, 4.0  # a valley of near-roots takes most searches to the same few roots

# Noise, and changes of sign.
REPEATS_TO_HEAR, REPEATS_TO_MEASURE = 2, 8  # of the best point: whether there is noise; how much
LISTENS_FROM = 100  # evaluations in the budget
NOISE_ULPS, ROUGH = 100, 1e-12  # of an output's size: less scatter is rounding; less roughness too
CLEAR_SIGN = 5  # times the noise
BRACKETS, BRACKET_PRICE = 128, 150  # at once; and the evaluations for one
FEW_DIGITS = 1e-9  # of its size: a root with a larger error may be nothing but rounding
LADDER_AXES = 4  # along which that is tried, at most, as each costs some 300 evaluations
BESIDE_SAW = 1e-3  # of the box: how far a region of rounding is taken to extend along the others
BISECTS_AFTER = 1.2  # times the evaluations of the last find: descents are quicker, and go first
