"""The limits on a request. docs/api.md lists them."""

BODY_BYTES = 32 * 2**20
TRADES = 50_000
YEARS = 100
CURVE_POINTS = 5_000
QUOTES = 300
PARAMETER_PIECES = 250
PERIODS_IN_A_LEG = 6_000
CASH_FLOWS = 6_000_000
TABULATED_CASH_FLOWS = 200_000
EVENT_DATES = 200_000
FORWARDS = 1_200
FACTORS = 64  # MOST_FACTORS in kernels/lmm.h
LOADINGS = 20_000_000
STEPS_PER_YEAR = 10_000
PATHS = 1_000_000_000
# Paths times the work of a path, in units of about one multiply-add on the cpu backend.
WORK = 10**13
