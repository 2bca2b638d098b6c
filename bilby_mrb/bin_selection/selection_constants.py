"""What the selection of the bins is tuned by. ``evaluation.ladder`` has the margins of a call."""

from typing import NamedTuple


class Effort(NamedTuple):
    calls: int  # binned ones, to explore with
    tests: int  # points to place the edges by,
    held_out: int  # to measure their error at,
    compared: int  # and to set our modes beside bilby's signal at


USUAL = Effort(9000, 150, 400, 40)  # a 99th percentile needs hundreds of points
COSTLY_MODEL = Effort(1800, 60, 250, 30)  # whose calls are only some times faster than bilby's
GIVEN_EDGES = Effort(2000, 200, 40, 15)  # which are chosen by other means, and only measured

# Exploration
BULK = 12.0  # ln L lies within this of its maximum over most of the posterior
GIVEN_STARTS = 4  # of the user's test points, which may lie in other modes
FIRST_CLIMB, TRIP_CLIMB = 12, 6  # steps: the first must reach a peak, a trip only a contour
OVERSHOOT = 0.7  # of BULK, at most, so that trips end at all depths
OTHER_MODES = 0.2  # the share of trips that start from other angles and in-plane spins
WEAK_PEAK = 1.5  # in TAILs. Under such a peak, two trips in three serve the tails,
FROM_PRIOR = 0.4  # and this share of those start anywhere
FRONTIER = 4  # the power by which origins near the target are favoured
SCATTER, SCATTER_HEAT = 0.15, 0.5  # of each range, and cool, so that most draws stay in the bulk
SCATTER_SHARES = (1, 0.4, 0.1)  # of a move, tried in turn
SIDE_EFFORT, STRAYS = 8, 50  # one part in so many goes to scattered test points, and to strays
STRAY_PEAK = 3  # in TAILs; a higher peak leaves the prior's draws far below the tails
SPREAD = 60  # points of the bulk that are kept, to learn a sky map from
WEAK_SNR = 5.0  # noise alone gives a template about this much

# The selectors
MAX_BINS = 10_000  # beyond which the full grid is as quick
DENSE_BINS, DENSE_SHARE = 1000, 0.1  # stand in for a long grid, within this share of the tolerance
FIRST_EDGES, ROUNDS = 48, 12  # about what a heavy binary needs; most settle in a few rounds
PATIENCE, GAIN = 2, 0.98  # the rounds end after so many that do not lower the cost to this share
# A Gaussian error's median over its 99th percentile. Held-out points that lie close together
# share their error, and then show its size but not its tail.
MEDIAN_SHARE = 0.26
HALVINGS = 8  # of every bin, where the measured error belies the estimate
METROPOLIS_STEPS, METROPOLIS_STEP = 400, 0.3  # enough to leave the peak for a typical sample
WIDENING, NARROWING = 1.15, 0.95  # which hold the chain's acceptance near a quarter
