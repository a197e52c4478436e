"""The largest inputs that the package accepts. ``docs/limits.md`` explains each."""

# The sizes of protocols, files and calculations.
SEGMENTS = 10_000
SHOTS = 256
BLEND_SHOTS = 16  # longer cycles let the laser stray, and take long to put in order
ECHOES = 2000
NOTATION_CHARACTERS = 100_000
NAME_CHARACTERS = 200
FILE_BYTES = 8_000_000
TABLE_BYTES = 400_000_000
TABLE_ROWS = 5_000_000
TABLE_VALUES = 50_000_000
LINE_CHARACTERS = 100_000
FIT_PARAMETERS = 40
FIT_POINTS = 100_000
FIT_FRINGES = 20_000
ENVELOPE_SAMPLES = 10_000
SPIN = 100
SYSTEM_LEVELS = 256
SUPEROPERATOR_LEVELS = 70
MATRIX_ROWS = 1600
MATRIX_RADIANS = 1e13
SERIES_ORDER = 40
FORMULA_SEGMENTS = 24
GRID_POINTS = 10**8
ENSEMBLE_MEMBERS = 50_000
PHONONS = 100

# The ranges of numbers, in seconds, hertz and radians.
SHORTEST_TIME = 1e-18
LONGEST_TIME = 1e9
FREQUENCY_HZ = 1e18
ANGLE = 1e9
AREA_SCALE = 1e6

NOTICEABLE_HZ = 1e-6
"""An assumption that may move the clock by more than this gives a warning."""

# The work that a solver, an average or a search may be asked to do.
REFINEMENTS = 10
SOLVER_RADIANS = 1e7
SOLVER_RUNS = 10**6
SOLVER_OUTPUTS = 10**8
MASTER_NUMBERS = 4 * 10**6
SHAPED_RADIANS = 1e5
BUDGET_DRAWS = 2**18
SERVO_SHOTS = 10**8
SYSTEMATICS = 200
SHOT_SLICES = 128
CYCLE_SLICES = 1024
DESIGN_ORDER = 21
DESIGN_PULSES = 16
DESIGN_STARTS = 10**6
