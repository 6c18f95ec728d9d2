"""`portfolio validate`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from portfolio_app.checks import flag
from portfolio_app.choices import METHODS
from portfolio_app.cli import options
from portfolio_app.cli.command import OptionGroup, Settings, command
from portfolio_app.cli.output import Grid, data_line, emit, records
from portfolio_app.errors import InputError
from portfolio_app.text import listed
from portfolio_app.wording import aim

if TYPE_CHECKING:
    from portfolio_app.paper import Reproduction
    from portfolio_app.validation import Validation

_PAPER = OptionGroup(
    "The paper's experiment",
    "--paper --quick",
    [
        options.option("--paper", bool, "Reproduce Figures 1 and 2. This takes minutes."),
        options.option("--quick", bool, "With --paper: a miniature that takes seconds."),
        options.option("--jobs", int, "With --paper: processes to use.  [every core]"),
    ],
)
_SOLVER = OptionGroup(
    "Solver",
    "--solver scgd --max-epochs 2000",
    [
        options.option("--solver", METHODS, "Run this method only.  [all six]"),
        *options.SOLVER.only("tol", "seed", "max_epochs", "no_finish").options,
    ],
)


@command(*options.PROBLEM, _SOLVER, _PAPER, options.OUTPUT)
def validate(settings: Settings) -> None:
    """Compare the solvers with cvxpy's optimum f*.

    \b
    portfolio validate --simulate --plot curves.png
    portfolio validate --paper --quick
    """
    if settings["paper"]:
        _paper(settings)
        return
    if _PAPER.pick(settings):
        raise InputError("--quick and --jobs belong to --paper. Add it, or drop them.")
    strategy, solver = options.strategy_from(settings), options.solver_from(settings)
    import portfolio_app

    returns, inputs = options.inputs_from(settings)
    names = [settings["solver"]] if settings["solver"] else list(METHODS)
    validation = portfolio_app.validate(returns, strategy, solvers=names, settings=solver, **inputs)
    emit(
        settings,
        validation.notes,
        validation.data,
        as_json=validation.to_dict,
        as_csv=lambda: records(validation.to_dict()["solvers"]),
        as_table=lambda: _table(validation),
        as_plot=validation.plot,
    )


def _paper(settings: Settings) -> None:
    given = [name for group in (*options.PROBLEM, _SOLVER) for name in group.pick(settings) if name != "seed"]
    if given:
        raise InputError(f"--paper sets its own data and solvers. Drop {listed(map(flag, given))}.")
    from portfolio_app.paper import reproduce_paper

    result = reproduce_paper(**_PAPER.only("quick", "jobs").pick(settings), **_SOLVER.pick(settings))
    rows = [
        {key: value for key, value in (case | solver).items() if not isinstance(value, dict | list)}
        for case in result.to_dict()["cases"]
        for solver in case["solvers"]
    ]
    emit(
        settings,
        result.notes,
        None,
        as_json=result.to_dict,
        as_csv=lambda: records(rows),
        as_table=lambda: _paper_table(result),
        as_plot=result.plot,
    )


def _table(validation: "Validation") -> Iterator[str | Grid]:
    reference = validation.reference
    yield aim(validation.strategy)
    yield f"f* = {reference.objective:.12g}, from {reference.solver} in {reference.seconds:.3f} s"
    yield ""
    yield Grid(
        ("Solver", "Status", "f - f*", "Proven gap", "Oracle calls", "Seconds"),
        [
            (
                run.name + (" + finish" if run.polished else ""),
                run.status,
                f"{run.error:.1e}",
                f"{run.gap:.1e}",
                f"{run.oracle_calls:,}",
                f"{run.seconds:.3f}",
            )
            for run in validation.solvers
        ],
    )
    yield ""
    yield data_line(validation.data)


def _paper_table(result: "Reproduction") -> Iterator[str | Grid]:
    names = list(result.outcomes[0].trials)
    yield "Thousands of oracle calls to cut f - f* by 1e10, median of the seeds. In brackets: the cut made instead."
    yield ""
    yield Grid(
        ("Size", "Covariance", "kappa_cov", "Condition", *names),
        [
            (
                f"{outcome.case.periods} x {outcome.case.assets}",
                outcome.case.shape,
                f"{outcome.case.kappa:g}",
                f"{outcome.condition:.1f}",
                *(
                    f"{trial.calls_to_target / 1000:,.0f}"
                    if trial.typical.reached_target
                    else f"({1 / trial.typical.reduction:.0f}x)"
                    for trial in outcome.trials.values()
                ),
            )
            for outcome in result.outcomes
        ],
    )
    yield ""
    for verdict in result.verdicts:
        yield f"{'Holds' if verdict.holds else 'Does not hold'} ({verdict.shape}): {verdict.claim}; {verdict.evidence}."
