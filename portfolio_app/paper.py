"""The experiment of Lian, Wang and Liu (2017), run on all cores, with a verdict on each of its claims."""

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from compsolvers.claims import Verdict, verdicts
from compsolvers.experiment import Case, Outcome, Trial, cases, run_case
from portfolio_app.checks import check_count
from portfolio_app.parallel import run_tasks
from portfolio_app.report.reportable import Reportable
from portfolio_app.validation import SolverRun, reference_dict

if TYPE_CHECKING:
    from portfolio_app.report.chart import Chart
    from portfolio_app.report.page import Page


@dataclass(frozen=True, eq=False)
class Reproduction(Reportable):
    outcomes: tuple[Outcome, ...]
    verdicts: tuple[Verdict, ...]
    notes: tuple[str, ...]
    seed: int

    def _page(self) -> "Page":
        from portfolio_app.report.pages import paper_page

        return paper_page(self)

    def plot(self) -> "Chart":
        """The paper's Figures 1 and 2. Each faint line is another seed."""
        from portfolio_app.report.solver_figures import paper_figures

        return paper_figures(self)

    def to_dict(self) -> dict[str, Any]:
        """The top-level `reference` and `solvers` are those of the last and hardest case."""
        described = [
            asdict(outcome.case)
            | {
                "condition": outcome.condition,
                "reference": reference_dict(outcome.reference),
                "solvers": [_trial_dict(trial, outcome) for trial in outcome.trials.values()],
            }
            for outcome in self.outcomes
        ]
        hardest = {key: described[-1][key] for key in ("reference", "solvers")}
        return hardest | {"cases": described, "verdicts": [asdict(verdict) for verdict in self.verdicts]}


def reproduce_paper(*, quick: bool = False, seed: int = 0, jobs: int = -1) -> Reproduction:
    """Figures 1 and 2 take minutes. `quick` runs a miniature of them in seconds."""
    check_count("seed", seed, 0)
    # The slowest cases go first, so that no core is left alone with one at the end.
    outcomes = run_tasks("Running the paper's cases", _run, seed, cases(quick)[::-1], jobs)[::-1]
    notes = ["The rewards are simulated, by the paper's generator."]
    if quick:
        notes.append("This is a miniature of the experiment. Drop --quick for the paper's sizes.")
    return Reproduction(tuple(outcomes), tuple(verdicts(outcomes)), tuple(notes), seed)


def _run(seed: int, case: Case) -> Outcome:
    return run_case(case, seed)


def _trial_dict(trial: Trial, outcome: Outcome) -> dict[str, Any]:
    curve = trial.typical
    run = SolverRun.of(curve.result, outcome.reference.objective)
    if curve.reached_target:
        run = replace(run, status="reached_target")
    return run.to_dict() | {
        "oracle_calls": int(curve.calls[-1]),
        "step": trial.method.step,
        "reduction": curve.reduction,
        "calls_to_target": [each.calls_to_target for each in trial.curves],
    }
