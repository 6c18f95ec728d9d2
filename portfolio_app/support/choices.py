"""The named choices that options take. It loads no numerical package, so help can list them at no cost."""

from compsolvers import method_names

MEANS = ("sample", "james-stein")
LINKAGES = ("single", "complete", "average", "weighted", "centroid", "median", "ward")

# The exact finish, with no method before it.
FINISH = "finish"
# Those of `compsolvers` that take steps.
METHODS = tuple(name for name in method_names() if name != FINISH)
CVXPY = "cvxpy"
SOLVERS = (*method_names(), CVXPY)
# When these fall short, cvxpy answers. A baseline is named to see what it does, so it gets no help.
WITH_FALLBACK = ("csvrg2", "csvrg1")

TAX_RULES = ("plain", "us", "uk", "ca")
LOT_METHODS = ("fifo", "lifo", "highest-cost", "least-tax", "average")

MODELS = ("market", "paper")

PICTURE_ENDINGS = (".png", ".svg", ".pdf")
PROVIDERS = ("yahoo", "tiingo")
MISSING = ("common", "fill")
DUPLICATES = ("first", "last")
DECIMALS = ("point", "comma")

# Name -> pandas' code for the period, and how many there are in a year.
REBALANCES = {
    "daily": ("D", 252),
    "weekly": ("W", 52),
    "monthly": ("M", 12),
    "quarterly": ("Q", 4),
    "yearly": ("Y", 1),
    "never": ("", 0),
}
CONTRIBUTION_CALENDARS = tuple(name for name in REBALANCES if name not in ("daily", "never"))

FOLDS = 10
# The effort of a search for holdings on each date of a backtest, each fold and each resample.
REPEATABLE_SOLVES = 150
# As an expected return, this stands for the plain past mean.
HISTORY = "history"
STARTING_SUM = 10_000.0
TIMINGS = ("end", "start")
