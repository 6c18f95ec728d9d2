"""Every setting, with its kind, help, commands and default.

Flags, config keys, the defaults of Python's keywords, the estimator's parameters, sweeps and docs/options.md all come
from here. Ranges are checked by the class or function that takes the keyword.
"""

from typing import Any

from compsolvers import risk_names
from portfolio_app.messages import option
from portfolio_app.objectives import OBJECTIVES
from portfolio_app.settings.kinds import (
    AMOUNT,
    FILE,
    FRACTION,
    FRACTION_OR_HISTORY,
    INTEGER,
    NUMBER,
    SWITCH,
    TEXT,
    CountOrFile,
    Files,
    NameOrFile,
    Names,
    Nested,
    OneOf,
    Repeated,
    Switch,
    Weights,
)
from portfolio_app.settings.setting import Setting, SettingGroup
from portfolio_app.support import choices

# Sets of commands.
_SOLVING = ("optimize", "project", "rebalance", "validate", "frontier", "backtest")
_WITH_OBJECTIVE = tuple(name for name in _SOLVING if name != "frontier")
_FOR_TODAY = tuple(name for name in _SOLVING if name != "backtest")
_SEARCHING = tuple(name for name in _SOLVING if name != "validate")
_REPORTING = (*_SOLVING, "analyze")
_READING = (*_REPORTING, "data")
_OF_RECORDS = ("ledger", "performance", "gains")
_WITH_HOLDINGS = (*_REPORTING, *_OF_RECORDS)
_WITH_DATES = (*_READING, "performance")
_WITH_PRICES = (*_WITH_DATES, "gains")
_TRADING_AFTER_TAX = ("optimize", "rebalance", "backtest")
_WITH_TAX = (*_TRADING_AFTER_TAX, "gains")
_WITH_FILES = (*_READING, *_OF_RECORDS)
_ALL = (*_WITH_FILES, "simulate")
_PAYING_IN = ("backtest", "project")
_STARTING_SUM = f"The starting sum, or cash held beside {option('holdings')}."

SOURCE = SettingGroup(
    "Source",
    {"tickers": "AAPL MSFT XOM"},
    [
        Setting(
            "tickers",
            Names(),
            "Download their prices. Beside a file, pick columns.",
            (*_READING, "gains"),
            default=(),
            placeholder="SYMBOL...",
        ),
        Setting("prices", Files(), "Files of prices; - is standard input.", _WITH_PRICES, default=()),
        Setting("returns", FILE, "A file of simple returns.", _READING),
        Setting(
            "provider",
            OneOf(choices.PROVIDERS),
            "Where to download. Tiingo needs a key in TIINGO_API_KEY.",
            _WITH_PRICES,
            default="yahoo",
            variants={
                "gains": {
                    "help": "Download the prices of what is held from here.",
                    "default": None,
                    "default_text": "no download",
                }
            },
        ),
        Setting(
            "symbol",
            Repeated(),
            "The ticker or price column for an ISIN, a fund's name or a local symbol. Repeatable.",
            _WITH_FILES,
            default=(),
            placeholder="NAME=TICKER",
        ),
        Setting("symbols", Nested(), "A table of the config file: a ticker for each name.", _WITH_FILES),
    ],
)

SIMULATION = SettingGroup(
    "Simulation",
    {"simulate": True, "assets": "50"},
    [
        Setting("simulate", SWITCH, "Use simulated returns.", _READING, default=False),
        Setting("assets", INTEGER, "Assets to simulate.", _ALL, default=20),
        Setting("periods", INTEGER, "Days to simulate.", _ALL, default=1260),
        Setting(
            "model",
            OneOf(choices.MODELS),
            "A fat-tailed factor market, or the paper's rewards.",
            _ALL,
            default="market",
        ),
    ],
)

READING = SettingGroup(
    "Reading",
    {"start": "2020-01-01"},
    [
        Setting(
            "start",
            TEXT,
            "First date to use.",
            _WITH_DATES,
            default_text="downloads: five years before the end",
            placeholder="DATE",
        ),
        Setting("end", TEXT, "Last date to use.", _WITH_DATES, placeholder="DATE"),
        Setting("periods_per_year", NUMBER, "Rows in a year.", _READING, default_text="from the dates"),
        Setting(
            "missing",
            OneOf(choices.MISSING),
            "Keep the dates that all assets have, or fill short gaps first.",
            _READING,
            default="common",
        ),
        Setting(
            "min_history",
            TEXT,
            "Drop assets with less history: 3y, a count of rows, or 80%.",
            _READING,
            placeholder="SPAN",
        ),
        Setting(
            "currency",
            TEXT,
            "Convert downloads to this.",
            _WITH_FILES,
            default_text="the account's, or else the first ticker's",
            placeholder="CODE",
        ),
        Setting(
            "keep_jumps", SWITCH, "Mend neither 100x moves nor adjusted closes.", _WITH_PRICES, default=False
        ),
        Setting(
            "percent",
            Switch(negatable=True),
            f"Whether {option('returns')} without a % sign are percentages.",
            _READING,
        ),
        Setting(
            "date_format",
            TEXT,
            "How dates are written, such as %d/%m/%Y.",
            _WITH_FILES,
            default_text="detected",
            placeholder="FORMAT",
        ),
        Setting(
            "decimal", OneOf(choices.DECIMALS), "The decimal mark, in files that do not show it.", _WITH_FILES
        ),
        Setting(
            "encoding",
            TEXT,
            "The text encoding, such as cp1250.",
            _WITH_FILES,
            default_text="detected",
            placeholder="NAME",
        ),
        Setting(
            "column",
            TEXT,
            "The column of prices, where each asset has several.",
            _WITH_PRICES,
            default_text="adjusted close",
            placeholder="NAME",
        ),
        Setting(
            "sheet",
            TEXT,
            "A workbook's sheet, by name or by number from 1.",
            _WITH_FILES,
            default_text="the first",
            placeholder="NAME",
        ),
        Setting(
            "table",
            INTEGER,
            "Of several tables in a file, this one, from 1.",
            _WITH_FILES,
            default_text="the one that fits",
            placeholder="N",
        ),
        Setting("exclude", Names(), "Leave these columns out, such as an index.", _READING, default=()),
        Setting(
            "duplicates",
            OneOf(choices.DUPLICATES),
            "Of differing values for one date, keep the file's first or last.",
            _WITH_PRICES,
        ),
        Setting(
            "asset_column",
            TEXT,
            "The column that names the assets, by heading or number.",
            _WITH_FILES,
            placeholder="NAME",
        ),
        Setting(
            "shares_column",
            TEXT,
            f"In {option('holdings')}, the column of numbers of shares.",
            _WITH_FILES,
            placeholder="NAME",
        ),
        Setting(
            "value_column",
            TEXT,
            f"In {option('holdings')}, the column of market values.",
            _WITH_FILES,
            placeholder="NAME",
        ),
        Setting("weight_column", TEXT, "The column of weights.", _READING, placeholder="NAME"),
        Setting("offline", SWITCH, "Use only cached downloads.", _WITH_FILES, default=False),
        Setting("refresh", SWITCH, "Download again, whatever is cached.", _WITH_PRICES, default=False),
    ],
)

OBJECTIVE = SettingGroup(
    "Objective",
    {"objective": "min-risk", "risk": "cvar"},
    [
        Setting("objective", OneOf(OBJECTIVES), "What to optimise.", _WITH_OBJECTIVE, default="utility"),
        Setting("risk", OneOf(risk_names()), "How risk is measured.", _REPORTING, default="variance"),
        Setting(
            "risk_aversion",
            FRACTION,
            "utility is mean return minus this times risk.",
            _WITH_OBJECTIVE,
            default=5.0,
            placeholder="NUMBER",
        ),
        Setting(
            "target",
            FRACTION,
            "A yearly return or (semi)deviation; other risks as they are printed.",
            _WITH_OBJECTIVE,
        ),
        Setting(
            "confidence",
            FRACTION,
            "For cvar, evar and cdar: the tail lies beyond it.",
            _REPORTING,
            default=0.95,
        ),
        Setting("risk_free", FRACTION, "Yearly risk-free rate.", _REPORTING, default=0.0),
        Setting(
            "risk_budgets",
            Weights(),
            "For risk-parity: shares of risk by asset or group, or a file.",
            _WITH_OBJECTIVE,
            default_text="equal",
        ),
        Setting(
            "linkage",
            OneOf(choices.LINKAGES),
            "For hrp: how clusters are joined.",
            _WITH_OBJECTIVE,
            default="single",
        ),
        Setting("points", INTEGER, "How many allocations.", ["frontier"], default=20),
    ],
)

LIMITS = SettingGroup(
    "Limits",
    {"max_weight": "25%", "limit": '"AAPL + MSFT <= 30%"'},
    [
        Setting(
            "min_weight",
            FRACTION,
            "Least weight of any asset; below 0 allows short positions.",
            _SOLVING,
            default=0.0,
        ),
        Setting("max_weight", FRACTION, "Greatest weight of any asset.", _SOLVING, default=1.0),
        Setting(
            "max_leverage", FRACTION, "Cap on long plus short positions: 1.6 is a 130/30 fund.", _SOLVING
        ),
        Setting("max_turnover", FRACTION, "Cap on buys plus sells, as a share of the portfolio.", _SOLVING),
        Setting(
            "budget",
            FRACTION,
            "What the weights total; 0 is market neutral. The rest is cash.",
            _SOLVING,
            default=1.0,
        ),
        Setting(
            "max_cash",
            FRACTION,
            f"How much of the budget may stay in cash, at {option('risk_free')}.",
            _SOLVING,
            default=0.0,
        ),
        Setting(
            "limit",
            Repeated(),
            'Such as "AAPL + 2*AMD <= 30%", "sector:Energy <= 20%" or "esg >= 70". Repeat it for more.',
            _SOLVING,
            default=(),
        ),
        Setting(
            "attributes",
            FILE,
            f"For {option('limit')}: a row for each asset, with labels or scores.",
            _SOLVING,
        ),
        Setting("benchmark_weights", FILE, "The benchmark, as assets with weights.", _SOLVING),
        Setting(
            "max_tracking_error",
            FRACTION,
            "Cap on the yearly deviation from the benchmark's return.",
            _SOLVING,
        ),
        Setting(
            "max_active_weight", FRACTION, "Cap on each weight's distance from the benchmark's.", _SOLVING
        ),
        Setting("max_holdings", INTEGER, "Hold at most this many assets.", _SOLVING, placeholder="N"),
        Setting(
            "min_position", FRACTION, "Each weight is 0, or at least this in size.", _SOLVING, default=0.0
        ),
        Setting(
            "unconstrained", SWITCH, "The paper's problem: no budget and no bounds.", _SOLVING, default=False
        ),
        Setting(
            "bounds",
            Nested(),
            "A table of the config file: a min, a max or both for single assets.",
            _SOLVING,
        ),
        Setting(
            "groups",
            Nested(),
            "A table of the config file: named sets of assets, with any min or max.",
            _SOLVING,
        ),
    ],
)

BENCHMARK = SettingGroup(
    "Benchmark",
    {"benchmark": "SPY"},
    [
        Setting(
            "benchmark",
            NameOrFile(),
            "A column, a ticker or a file to compare with or to track.",
            (*_REPORTING, "performance"),
        ),
    ],
)

ESTIMATES = SettingGroup(
    "Estimates",
    {"shrinkage": "ledoit-wolf"},
    [
        Setting(
            "shrinkage",
            TEXT,
            "For variance: none, ledoit-wolf or a fraction.",
            _SOLVING,
            default="none",
            placeholder="AMOUNT",
        ),
        Setting("mean", OneOf(choices.MEANS), "How mean returns are estimated.", _SOLVING, default="sample"),
        Setting(
            "half_life",
            TEXT,
            "A return this old counts half: 6m, or a count of periods.",
            _SOLVING,
            placeholder="SPAN",
        ),
        Setting("expected_returns", FILE, "Your own yearly figures, by asset.", _FOR_TODAY),
        Setting("covariance", FILE, "A yearly covariance, in place of history.", (*_FOR_TODAY, "analyze")),
        Setting(
            "factors",
            CountOrFile(),
            "A file of factor returns, or a count of principal components.",
            _REPORTING,
        ),
        Setting(
            "market_weights",
            Weights(),
            "For a Black-Litterman prior: weights, market caps or a fund's holdings.",
            _SOLVING,
        ),
        Setting(
            "market_premium",
            FRACTION,
            "The prior's yearly excess return of the market.",
            _SOLVING,
            default_text="from the aversion",
        ),
        Setting(
            "view",
            Repeated(),
            'Such as "AAPL = 8%" or "AAPL - MSFT = 2% @ 60%". Repeat it for more.',
            _SOLVING,
            default=(),
        ),
        Setting(
            "tau", FRACTION, "The prior's uncertainty, as a share of the covariance.", _SOLVING, default=0.05
        ),
        Setting(
            "posterior_covariance",
            SWITCH,
            "For variance: add the uncertainty of the expected returns.",
            _SOLVING,
            default=False,
        ),
    ],
)

PORTFOLIO = SettingGroup(
    "Your portfolio",
    {"holdings": "holdings.csv", "cash": "500"},
    [
        Setting(
            "weights",
            Weights(),
            "Assets with weights that total 100%, or a file of them. CASH is cash.",
            ["analyze", "backtest", "project"],
        ),
        Setting("holdings", FILE, "What you hold: assets and shares, or a broker's export.", _WITH_FILES),
        Setting(
            "transactions",
            Files(),
            "Brokers' exports of transactions, or a plain ledger. Holdings beside them are today's.",
            _WITH_HOLDINGS,
            default=(),
        ),
        Setting("account", Names(), "Use only these accounts.", _WITH_HOLDINGS, default=()),
        Setting(
            "type",
            Repeated(),
            f"What a word in {option('transactions')} means: a type such as buy, or ignore. Repeatable.",
            _WITH_HOLDINGS,
            default=(),
            placeholder="WORD=TYPE",
        ),
        Setting(
            "cash",
            AMOUNT,
            f"Cash held beside {option('holdings')}.",
            _WITH_FILES,
            default=0.0,
            variants={name: {"help": _STARTING_SUM, "default": choices.STARTING_SUM} for name in _PAYING_IN},
        ),
        Setting(
            "row",
            Repeated(),
            f"Settle a row of {option('holdings')}, by its label or line: =shares, =cash or =ignore. Repeatable.",
            _WITH_FILES,
            default=(),
            placeholder="ROW=KIND",
        ),
        Setting(
            "exchange_rate",
            Repeated(),
            f"What a currency in {option('holdings')} is worth in the account's, as in USD=0.92. Repeatable.",
            _WITH_PRICES,
            default=(),
            placeholder="CODE=RATE",
        ),
    ],
)

COSTS = SettingGroup(
    "Trading costs",
    {"cost_bps": "10", "fee": "1"},
    [
        Setting(
            "cost_bps",
            NUMBER,
            "The cost of trading, in hundredths of a percent.",
            _SOLVING,
            default=0.0,
            per_run=True,
        ),
        Setting(
            "cost_horizon",
            TEXT,
            "The time over which a trade must earn its cost.",
            _SOLVING,
            default="1y",
            placeholder="SPAN",
        ),
        Setting(
            "fee",
            AMOUNT,
            "A fixed charge on each order.",
            ["backtest", "rebalance"],
            default=0.0,
            per_run=True,
        ),
    ],
)

TAX = SettingGroup(
    "Tax",
    {"tax_rules": "us", "tax_rate": "15%"},
    [
        Setting(
            "tax_rules",
            OneOf(choices.TAX_RULES),
            "Whose rules match sales to purchases.",
            _WITH_TAX,
            default="plain",
            per_run=True,
        ),
        Setting(
            "lot_method",
            OneOf(choices.LOT_METHODS),
            "Which lots a sale takes first.",
            _WITH_TAX,
            default="fifo",
            per_run=True,
        ),
        Setting("tax_rate", FRACTION, "Your rate on gains.", _WITH_TAX, per_run=True),
        Setting(
            "tax_rate_short",
            FRACTION,
            "Your rate on what was held for a year or less.",
            _WITH_TAX,
            per_run=True,
        ),
        Setting("tax_rate_long", FRACTION, "Your rate on what was held for longer.", _WITH_TAX, per_run=True),
        Setting(
            "sheltered",
            Names(),
            "Accounts whose gains are not taxed.",
            ["optimize", "rebalance", "gains"],
            default=(),
            placeholder="ACCOUNT...",
        ),
        Setting(
            "identical",
            Repeated(),
            'Funds that count as one for wash sales, such as "VOO IVV". Repeatable.',
            _WITH_TAX,
            default=(),
            placeholder="NAMES",
        ),
        Setting(
            "max_gains",
            AMOUNT,
            "The largest net gain that one set of orders may realise.",
            _TRADING_AFTER_TAX,
            per_run=True,
        ),
        Setting(
            "max_losses",
            AMOUNT,
            "The largest net loss that one set of orders may realise.",
            _TRADING_AFTER_TAX,
            per_run=True,
        ),
        Setting(
            "pay_tax",
            SWITCH,
            "Pay the tax from the account, and not from outside.",
            _TRADING_AFTER_TAX,
            default=False,
            variants={"backtest": {"help": "A backtest always pays its tax from the account."}},
        ),
        Setting(
            "loss_allowance",
            AMOUNT,
            "The net loss that other income or gains can use each year.",
            ["backtest", "gains"],
            default=0.0,
            per_run=True,
        ),
    ],
)

ORDERS = SettingGroup(
    "Orders",
    {"lot": "0.001", "min_trade": "50"},
    [
        Setting(
            "targets", FILE, "Assets and weights to trade towards, in place of a strategy.", ["rebalance"]
        ),
        Setting(
            "lot",
            NUMBER,
            "Orders are multiples of this many shares; 0 for any fraction.",
            ["rebalance"],
            default=1.0,
            placeholder="SHARES",
        ),
        Setting("min_trade", AMOUNT, "The smallest order, in money.", ["rebalance"], default=0.0),
        Setting("no_sell", SWITCH, "Only buy, to put new money to work.", ["rebalance"], default=False),
    ],
)

BACKTEST = SettingGroup(
    "Backtest",
    {"window": "2y", "sweep": "risk_aversion=1,5,20"},
    [
        Setting(
            "window",
            TEXT,
            "History for each decision: 3y, 18m, or a count of periods.",
            ["backtest"],
            default="3y",
            placeholder="SPAN",
            per_run=True,
        ),
        Setting(
            "expanding",
            SWITCH,
            f"Use all history so far, once there is {option('window')} of it.",
            ["backtest"],
            default=False,
            per_run=True,
        ),
        Setting(
            "rebalance",
            OneOf(choices.REBALANCES),
            "How often weights are chosen.",
            ["backtest"],
            default="monthly",
            per_run=True,
        ),
        Setting(
            "lag",
            INTEGER,
            "Closes between a decision and its trade.",
            ["backtest"],
            default=1,
            default_text="1; fixed weights: 0",
            per_run=True,
        ),
        Setting(
            "band",
            FRACTION,
            "Trade only if a weight is this far from its target.",
            ["backtest"],
            default=0.0,
            per_run=True,
        ),
        Setting(
            "compare",
            Files(),
            "Config files: a run for each, beside any given portfolio.",
            ["backtest"],
            placeholder="CONFIG...",
        ),
        Setting(
            "sweep",
            Repeated(),
            "Try each value. Repeat it for a grid.",
            ["backtest"],
            placeholder="KEY=V1,V2",
        ),
    ],
)

CASH_FLOWS = SettingGroup(
    "Cash flows",
    {"contribution": "-2000", "inflation": "2.5%"},
    [
        Setting(
            "contribution", AMOUNT, "A sum added regularly; below 0, withdrawn.", _PAYING_IN, default=0.0
        ),
        Setting(
            "contribution_every",
            OneOf(choices.CONTRIBUTION_CALENDARS),
            "How often it is paid.",
            _PAYING_IN,
            default="monthly",
            variants={"backtest": {"default": None, "default_text": "at each rebalance"}},
        ),
        Setting(
            "contribution_timing",
            OneOf(choices.TIMINGS),
            "When in that period it is paid.",
            ["project"],
            default="end",
        ),
        Setting(
            "flow",
            Repeated(),
            'Such as "1500 monthly from 12 to 30" or "-50000 once at 5", in years from now. Repeat it for more.',
            ["project"],
            default=(),
        ),
        Setting(
            "inflation",
            FRACTION,
            "The yearly rate at which prices and contributions grow.",
            _PAYING_IN,
            default=0.0,
        ),
        Setting(
            "annual_fee",
            FRACTION,
            "The share of the value that fees take each year.",
            ["project"],
            default=0.0,
        ),
    ],
)

PROJECTION = SettingGroup(
    "Projection",
    {"years": "25", "expected_return": "6%"},
    [
        Setting("years", INTEGER, "How far ahead.", ["project"], default=30),
        Setting("paths", INTEGER, "How many futures to draw.", ["project"], default=10_000),
        Setting(
            "expected_return",
            FRACTION_OR_HISTORY,
            "The yearly mean before inflation, or history for the past mean.",
            ["project"],
            default_text="that, shrunk to a long-run prior",
        ),
        Setting(
            "return_uncertainty",
            FRACTION,
            "The standard deviation of each path's own mean.",
            ["project"],
            default_text=f"estimated; 0 with {option('expected_return')}",
        ),
        Setting(
            "success_level",
            FRACTION,
            "The share of paths in which a safe withdrawal lasts.",
            ["project"],
            default=0.95,
            default_text="95%",
        ),
    ],
)

EVIDENCE = SettingGroup(
    "Evidence",
    {"resample": "200"},
    [
        Setting(
            "folds",
            INTEGER,
            "Runs of rows to hold out in turn; 0 for none.",
            ["optimize", "rebalance", "project"],
            default_text=f"{choices.FOLDS}, but for huge tables",
            variants={
                "project": {
                    "help": "For a strategy: runs of rows to hold out in turn.",
                    "default": choices.FOLDS,
                    "default_text": None,
                }
            },
        ),
        Setting(
            "resample",
            INTEGER,
            "Give each weight's range over this many bootstrap resamples.",
            ["optimize", "rebalance"],
            default=0,
            placeholder="N",
        ),
        Setting(
            "block",
            TEXT,
            "Consecutive rows in one draw.",
            ["optimize", "rebalance", "project"],
            default_text="1y, or a twentieth of the history",
            placeholder="SPAN",
        ),
    ],
)

SOLVER = SettingGroup(
    "Solver",
    {"solver": "csvrg1", "verify": True},
    [
        Setting(
            "solver",
            OneOf(choices.SOLVERS),
            "The method; finish is the exact last steps alone.",
            _SOLVING,
            default="csvrg2",
            variants={
                "validate": {
                    "kind": OneOf(choices.METHODS),
                    "help": "Run this method only.",
                    "default_text": "all",
                }
            },
        ),
        Setting("tol", FRACTION, "The relative gap to prove.", _SOLVING, default=1e-8, placeholder="NUMBER"),
        Setting("seed", INTEGER, "Seeds the solver and any simulation.", _ALL, default=0),
        Setting("max_epochs", INTEGER, "The solver's budget.", _SOLVING, default=500),
        Setting(
            "no_finish", SWITCH, "Run CSVRG alone, without exact steps at the end.", _SOLVING, default=False
        ),
        Setting(
            "time_limit",
            NUMBER,
            f"For a request with {option('max_holdings')} or {option('min_position')}.",
            _SEARCHING,
            default=10.0,
            placeholder="SECONDS",
        ),
        Setting(
            "max_solves",
            INTEGER,
            "End that search by a count, which is repeatable.",
            _SEARCHING,
            default_text=f"backtests: {choices.REPEATABLE_SOLVES}",
            placeholder="N",
        ),
        Setting(
            "verify",
            SWITCH,
            "Also solve with cvxpy, and report the difference.",
            ["optimize", "frontier", "rebalance"],
            default=False,
        ),
    ],
)

PAPER = SettingGroup(
    "The paper's experiment",
    {"paper": True, "quick": True},
    [
        Setting(
            "paper", SWITCH, "Reproduce Figures 1 and 2. This takes minutes.", ["validate"], default=False
        ),
        Setting(
            "quick",
            SWITCH,
            f"With {option('paper')}: a miniature that takes seconds.",
            ["validate"],
            default=False,
        ),
    ],
)

PROCESSES = SettingGroup(
    "Processes",
    {"jobs": "4"},
    [
        Setting(
            "jobs",
            INTEGER,
            "Processes for a sweep; -1 is every core.",
            ["backtest", "validate"],
            default=1,
            variants={
                "validate": {
                    "help": f"With {option('paper')}: processes to use.",
                    "default": -1,
                    "default_text": "every core",
                }
            },
        ),
        Setting(
            "scheduler",
            TEXT,
            "Run on the Dask cluster at this address instead.",
            ["backtest"],
            placeholder="ADDRESS",
        ),
    ],
)

OUTPUT = SettingGroup(
    "Output",
    {"output": "result.csv"},
    [
        Setting(
            "format",
            OneOf(["table", "json", "csv"]),
            "",
            _WITH_FILES,
            default_text=f"table, or as the name of {option('output')} ends",
        ),
        Setting(
            "output",
            FILE,
            "Write the result here instead of to standard output.",
            _ALL,
            variants={"simulate": {"help": "A .csv, .parquet or .npy file.", "default_text": "required"}},
        ),
        Setting(
            "dtype",
            OneOf(["float64", "float32"]),
            "float32 halves the size.",
            ["simulate"],
            default="float64",
        ),
        Setting("report", FILE, "Also write a self-contained HTML report.", _WITH_HOLDINGS),
        Setting("plot", FILE, "Also draw the result, as .png, .svg or .pdf.", _WITH_HOLDINGS),
        Setting("config", FILE, "A TOML file of these options. Flags win over it.", _ALL),
        Setting("quiet", SWITCH, "No notes or progress on standard error.", _ALL, default=False),
    ],
)

GROUPS = (
    SOURCE,
    SIMULATION,
    READING,
    PORTFOLIO,
    OBJECTIVE,
    LIMITS,
    BENCHMARK,
    ESTIMATES,
    COSTS,
    TAX,
    ORDERS,
    BACKTEST,
    CASH_FLOWS,
    PROJECTION,
    EVIDENCE,
    SOLVER,
    PAPER,
    PROCESSES,
    OUTPUT,
)
SETTINGS = {setting.name: setting for group in GROUPS for setting in group.settings}
DEFAULTS: dict[str, Any] = {name: setting.default for name, setting in SETTINGS.items()}
PER_RUN = tuple(name for name, setting in SETTINGS.items() if setting.per_run)


def settings_of(command: str) -> dict[str, Setting]:
    """Those that the command takes, as they are there."""
    return {
        name: setting.in_command(command) for name, setting in SETTINGS.items() if command in setting.commands
    }


def defaults_in(command: str) -> dict[str, Any]:
    return {name: setting.default for name, setting in settings_of(command).items()}
