"""What set-up is tuned by. ``relative_binning.adaptive`` has the margins of a call."""

from typing import NamedTuple

# The matched filter
KEPT_POWER = 0.99  # of an inspiral's SNR²; leaving out the rest keeps the FFT short
LOWEST_FREQUENCY = 20.0  # Hz; the bank is no finer than the signal from here on needs
PERIODS = 8  # the FFT's period holds so many ranges of time, which loses at most 1% of the SNR
TEMPLATES_PER_SECOND = 100  # of chirp time, so that some template is near enough to start from
BANK_SIZES = (600, 20_000)  # heavy binaries span little chirp time, and light ones very much
TRIGGER_SPREAD = 0.01  # per M☉: pipelines get a light chirp mass to a percent, a heavy one roughly
LEAST_RATIO, MOST_SPIN = 0.01, 0.95  # where IMRPhenomXAS still serves
POPULATION = 30  # the best templates, from which differential evolution starts
GENERATIONS, EVOLUTION = 30, {"tol": 1e-3, "polish": False}  # Gauss-Newton does the rest

# Gauss-Newton
EDGES = 96  # enough near the centre, for most signals
EDGE_FACTORS = (1, 1.5, 2, 3, 4, 6, 8)  # tried in turn, until the centre's estimated ‖δh‖
LARGEST_ERROR = 0.5  # is under this: the optimizer needs ln L only to about 1
DIFFERENCE = 2e-6  # of a coordinate's range: above LAL's noise, and within a light binary's peak
DAMPING = 12.0  # the curvature of a Gaussian as wide as the range
EASING, STIFFENING, RETRIES = 0.25, 5, 8  # Levenberg's factors after a step that gains, or loses
LEAST_GAIN = 0.02  # in ln L; a step that gains less is the last
AT_A_TIME = 12  # hops or trajectories, for a pool to share. None builds on another of its batch

# A basin hop
TURNED_HOPS = 0.2  # the share that only turn the binary, which finds the sky's separate peaks
TURNED_ANGLES = 0.6  # the share of angles then redrawn; the others keep part of the fit
STRETCHES, HEATS = (0.5, 2.5), (1, 8)  # the rest overshoot along a ridge, at a raised temperature
HALVINGS = 4  # of a hop that lands too low
REDRAWS = 40  # of the angles, at about the cost of a few steps

# The search
LIGHT, RATIO_RANGES = 5.0, 3  # under this chirp mass, so many ranges of ratio get a template each
# Those of the template, those of the prior, which may fix spins, and the best, which are optimized
ORIENTATIONS = (2000, 500, 12)
TIDES = 300.0  # a typical Λ for those of the template
FIRST_EDGES = 160  # the first reference's arrival times can be off by the detectors' distance
POOL = 8  # the best peaks so far, to hop from
FULL_STEPS, TRIAL_STEPS, SECOND_STEPS = 25, 5, 15  # a trial goes on only if it reaches
PROMISING = 0.85  # this share of the best ln L
HOP_FLOOR = 0.3  # of its origin's ln L; from lower down a trial does not get back
DISTINCT = 1.0  # peaks closer than this in ln L count as one
HOPS_PER_ROUND, MAX_ROUNDS = 48, 20  # a round outlasts the renewal of its summary data
# Above the chirp mass SHORT, a weak signal's ln L has few peaks. Its rounds shrink as the square
# of its ln L, from RUGGED down to this share.
SHORT, RUGGED, LEAST_EFFORT = 12.0, 200.0, 0.2
PATIENCE, PROGRESS = 5, 0.5  # the search ends after so many rounds that gain less than this
ALIGNING_EDGES = 1000  # for a marginalized time that is unknown within its whole prior

# The search for separate peaks
BRIEF = 0.2  # of the effort that the search for the fiducial point spends on a template
RECOVERED = 0.6  # of a precessing signal's SNR², by an aligned template from a brief search
NOISE_STATISTIC = 70.0  # noise seldom gives more, and no bins can hide a signal that gives less
MOST_RIVALS = 2  # searches, since a glitch can leave a loud residual however often it is fitted
CELL_RATIOS = {"chirp_mass": 1.5, "mass_ratio": 1.9}  # the most from one end of a cell to the other
MOST_CELLS = 10  # those with the best templates are optimized


class Effort(NamedTuple):
    calls: int  # binned ones, to explore with
    tests: int  # points to place the edges by,
    held_out: int  # to measure their error at,
    compared: int  # and to set our modes beside bilby's signal at


USUAL = Effort(9000, 150, 400, 40)  # a 99th percentile needs hundreds of points
COSTLY_MODEL = Effort(1800, 60, 250, 30)  # whose calls are only some times faster than bilby's
SLOW_MODEL = Effort(1800, 30, 100, 10)  # whose calls are no faster: only its stand-in explores
GIVEN_EDGES = Effort(2000, 200, 40, 15)  # which are chosen by other means, and only measured
LONG_COMPARED = 2  # on a thinned grid, where bilby's signal takes up to a minute

# Exploration
# A step takes a call for each coordinate. With fewer than aligned spins have, the calls shrink, but
# not below this share, since a trajectory's other calls do not.
MANY_COORDINATES, LEAST_BUDGET = 11, 0.4
BULK = 12.0  # ln L lies within this of its maximum over most of the posterior
GIVEN_STARTS = 4  # of the user's test points, which may lie in other modes
FIRST_STEPS, TRAJECTORY_STEPS = 12, 6  # the first must reach a peak, the others only a contour
OVERSHOOT = 0.7  # of BULK, at most, so that trajectories end at every Δ ln L
OTHER_MODES = 0.2  # the share of trajectories that start from other angles and in-plane spins
WEAK_PEAK = 1.5  # in TAILs. Under such a peak, two trajectories in three serve the tails,
FROM_PRIOR = 0.4  # and this share of those start anywhere
FRONTIER = 4  # the power by which origins near the target are favoured
SCATTER, SCATTER_HEAT = 0.15, 0.5  # of each range, and cool, so that most draws stay in the bulk
SCATTER_SHARES = (1, 0.4, 0.1)  # of a move, tried in turn
SIDE_EFFORT, PRIOR_DRAWS = 8, 50  # scattered points and prior draws each get one part in so many
PRIOR_DRAWS_PEAK = 3  # in TAILs; a higher peak leaves the prior's draws far below the tails
CHAIN_EFFORT = 3  # chains about the best fit add one part in so many, to the calls and the tests
SPREAD = 60  # points of the bulk that are kept, to learn a sky map from
WEAK_SNR = 5.0  # noise alone gives a template about this much

# The selectors
MAX_BINS = 10_000  # beyond which the full grid is as quick
DENSE_BINS, DENSE_SHARE = 1000, 0.1  # stand in for a long grid, within this share of the tolerance
INITIAL_EDGES, ROUNDS = 48, 12  # about what a heavy binary needs; most settle in a few rounds
PLACING_PATIENCE, GAIN = 2, 0.98  # so many rounds that do not lower the cost to this share end it
# A Gaussian error's median over its 99th percentile. Held-out points that lie close together
# share their error, and then show its size but not its tail.
MEDIAN_SHARE = 0.26
BIN_HALVINGS = 8  # of every bin, where the measured error belies the estimate
# A step in a waveform, as LAL's precession angles have, errs about as much on the next level. Its
# bin on the second level, with so many neighbours on each side, is split into one of these numbers,
# and so is its bin on the first level.
STEP_REACH, STEP_PARTS, FIRST_PARTS = 2, (1, 2, 4, 8, 16), (1, 2, 4, 8)
STEP_SHARE = 1 / 8  # of a point's allowed squared error: a bin with more holds a step
RARE_STEPS = 0.01  # of the test points. With more, steps decide the 99th percentile of the error
TWISTING_COST = 0.5  # of a level that keeps the last one's modes, over one that computes them
METROPOLIS_STEPS, METROPOLIS_STEP = 400, 0.3  # enough to leave the peak for a typical sample
WIDENING, NARROWING = 1.15, 0.95  # which hold the chain's acceptance near a quarter
