"""What the integral over the sky is tuned by."""

# The time grid
ALIASING = 0.2  # of the tolerance: what interpolation in time may add to the fiducial ln L
SLOWEST_RATE, RATE_FACTOR = 1536.0, 1.1  # Hz; a lighter binary than the fiducial one needs no more
SHIFT_REACH = 0.02  # s; how far a waveform's own delay is taken out before it is interpolated
MAX_WEIGHTS = 2**25  # of 8 bytes, for one set of bins
CHUNK = 128  # frequencies summed at a time, which few basis functions reach
BLOCK = 32  # time steps stored and summed together: fewer do not vectorize

# The pixels
PIXEL_TURN = 2.7  # across one, the phase between two detectors turns by this over the SNR
PIXEL_TILT = 0.3  # and none is wider than this over the SNR, for the antenna patterns' sake
MAX_PIXELS = 2**20
FAINTEST = 8.0  # a weaker fiducial signal gets the pixels of this SNR

# The proposals. They decide the cost, and the integral is unbiased under any.
TEMPER = 0.85  # flattens each detector's own likelihood, so that its tails are drawn too
LEAST_TEMPER, ANGLES_SHARE = 0.1, 4.0  # ln L falls by about the second in a mean over ψ and phase
POWERS = 32  # directions, whose antenna patterns tell how well a peak suits the prior on distance
LOUD_SHARE = 0.08  # of the power. A mode with more can fit where the dominant one does not
UNSEEN_SNR = 8.0  # in the other modes, at which the loud ones' fit and the map count alike
FLOOR = 1e-10  # of that likelihood's peak: every time and direction can be drawn
FIRST_TIMES, CANDIDATES_PER_TIME = 12, 32  # each arrival time costs a pass over all cells
FEWEST_AT_A_TIME = 4
GUIDING = 1.0  # bins whose ‖δh‖ is within this serve to make proposals, and to steer a sampler

# The survey, which takes over where the detectors' own fits exceed their joint one
LOOSE = 13.0  # in tempered ln L. A weak detector's noise gives up to 11, and peaks hide from 19
RULED_OUT = 10.0  # a box whose bound is this far below the integral, in ln L, is left out
TRIES, PIXELS_PER_TRY = 2.0, 16.0  # for a box whose bound equals the integral; at the most
MAX_SURVEYED = 2**17
FITTING = 300.0  # the effective number of candidates that must show where the joint fit is good,
ANNEALINGS, ANNEALED = 3, 2**14  # or else so many rounds of so many close in on it
EVEN_SHARE = 0.3  # of later candidates, which go by the bound and not by what was found

# The sky map
MAP_WEIGHT = 3.0  # so many candidates follow it for each that does not
MAP_HEAT = 4.0  # the points' likelihoods are flattened by this, so that several count
PATCHES = {3: 0.6, 9: 0.4}  # it is smoothed over so many pixels, in these shares
RAREST_PATCH = 1e-5  # a share of the proposals, under which a patch's ratio is mere noise

# The sum over polarization and phase
SPACING = 5.0  # in widths of the peak; the nodes' random offset turns that error into scatter
FEWEST_NODES, CELLS_PER_NODE = 5, 8  # the second of those that resolve the prior
PICKS = 2  # nodes at which the distance is integrated over

# Calibration curves
EVEN_CURVES = 0.1  # of the picks, which follow a flattened likelihood
CURVE_TRIALS = 12  # so many curves at so many points tell how many a call needs,
FEWEST_CURVES = 2  # which is at least this

# The effort
SCATTER = 0.8  # of the tolerance: the estimated scatter that a call in the posterior aims at
BULK, EASING = 10.0, 4.0  # past a Δ ln L of BULK, the aim grows by e every EASING,
LARGEST_SCATTER = 0.6  # up to this
OPTIMISM = 6.0  # in its own scatters: by so much a low-precision value may be too low
BENEFIT = 1.0  # in the same: what a screen adds to a rough value
FIRST_CANDIDATES, FIRST_DRAWS = 800, 32  # enough for a sample that fits badly
MAX_CANDIDATES, MAX_DRAWS, MAX_GROWTH = 2**18, 2**14, 32  # the last from one round to the next
# Evenly spread points have less variance than independent ones: candidates this over the cube root
# of their number, draws this over the fifth root, and the time steps this share.
CANDIDATES_EVENNESS, DRAWS_EVENNESS, TIMES_EVENNESS = 4.0, 1.9, 0.6
UNSEEN_IF_WEAK = 4.0  # there the noise in the other modes gives the draws' weights a long tail
DRAW_COST = 15.0  # in candidates
OVERSHOOT = 1.3  # a round that misses its variance by less is kept
LOW_PRECISION = 4.75  # times the scatter, for a value that only steers a sampler
HIGH_PRECISION = 0.3  # of the usual scatter, for the value that others are measured against
REPEATS = 40  # by which set-up measures the scatter
