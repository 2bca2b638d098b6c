"""What the search is tuned by. These trade its time against its reach, and none enters ln L."""

# The matched filter
KEPT_POWER = 0.99  # of an inspiral's SNR²; leaving out the rest keeps the FFT short
TEMPLATES_PER_SECOND = 100  # of chirp time, so that some template is near enough to climb from
BANK_SIZES = (600, 20_000)  # heavy binaries span little chirp time, and light ones very much
TRIGGER_SPREAD = 0.01  # per M☉: pipelines get a light chirp mass to a percent, a heavy one roughly
LEAST_RATIO, MOST_SPIN = 0.01, 0.95  # where IMRPhenomXAS still serves
POPULATION = 30  # the best templates, from which differential evolution starts
EVOLUTION = {"maxiter": 30, "tol": 1e-3, "polish": False}  # rough: the climbs do the rest

# A climb
EDGES = 96  # enough near the centre, for most signals
EDGE_FACTORS = (1, 1.5, 2, 3, 4, 6, 8)  # tried in turn, until the centre's estimated ‖δh‖
ROUGHNESS = 0.5  # is under this: a climb needs ln L only to about 1
DIFFERENCE = 2e-6  # of a coordinate's range: above LAL's noise, and within a light binary's peak
DAMPING = 12.0  # the curvature of a Gaussian as wide as the range
EASING, STIFFENING, RETRIES = 0.25, 5, 8  # Levenberg's factors after a step that gains, or loses
LEAST_GAIN = 0.02  # in ln L; a step that gains less ends the climb
# A step takes a call for each coordinate. With fewer than aligned spins have, budgets shrink, but
# not below this share, since a trip's other calls do not.
MANY_COORDINATES, LEAST_BUDGET = 11, 0.4

# A hop between peaks
TURNED_HOPS = 0.2  # the share that only turn the binary, which finds the sky's separate peaks
TURNED_ANGLES = 0.6  # the share of angles then redrawn; the others keep part of the fit
STRETCHES, HEATS = (0.5, 2.5), (1, 8)  # the rest overshoot along a ridge, at a raised temperature
HALVINGS = 4  # of a hop that lands too low
REDRAWS = 40  # of the angles, at about the cost of one short climb

# The search
LIGHT, RATIO_RANGES = 5.0, 3  # under this chirp mass, so many ranges of ratio get a template each
VIEWS, PRIOR_VIEWS = 2000, 500  # of the template, and of the prior, since spins may be fixed
TIDES = 300.0  # a typical Λ for those of the template
FIRST_EDGES = 160  # the first reference's arrival times can be off by the detectors' distance
FIRST_CLIMBS, POOL = 12, 8  # the best views, and the best peaks so far, from which trips start
FULL_CLIMB, TRIAL_CLIMB, SECOND_CLIMB = 25, 5, 15  # steps; a trial goes on only if it reaches
PROMISING = 0.85  # this share of the best ln L
HOP_FLOOR = 0.3  # of its origin's ln L; from lower down a trial climb does not get back
DISTINCT = 1.0  # peaks closer than this in ln L count as one
CALLS_PER_ROUND, MAX_ROUNDS = 10_000, 20  # a round outlasts the renewal of its summary data
# Above the chirp mass SHORT, a weak signal's ln L has few peaks. Its rounds shrink as the square
# of its ln L, from RUGGED down to this share.
SHORT, RUGGED, LEAST_EFFORT = 12.0, 200.0, 0.2
PATIENCE, PROGRESS = 5, 0.5  # the search ends after so many rounds that gain less than this
ALIGNING_EDGES = 1000  # for a marginalized time that is unknown within its whole prior
