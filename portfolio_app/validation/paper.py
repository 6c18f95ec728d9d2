"""The experiment of Lian, Wang and Liu (2017), run on all cores, with a verdict on each of its claims."""

from typing import TYPE_CHECKING

from compsolvers.paper import Case, Outcome, cases, run_case, verdicts
from portfolio_app.display.reportable import Reportable
from portfolio_app.support.arguments import check_count
from portfolio_app.support.parallel import run_tasks
from portfolio_app.validation.record import ReproductionRecord

if TYPE_CHECKING:
    from portfolio_app.display.chart import Chart
    from portfolio_app.display.page import Page


class Reproduction(ReproductionRecord, Reportable):
    """`outcomes` has the runs of each case, and `verdicts` says which of the paper's claims they bear out."""

    def _page(self) -> "Page":
        from portfolio_app.validation.page import paper_page

        return paper_page(self)

    def plot(self) -> "Chart":
        """The paper's Figures 1 and 2. Each faint line is another seed."""
        from portfolio_app.validation.figures import paper_figures

        return paper_figures(self)


def reproduce_paper(*, quick: bool = False, seed: int = 0, jobs: int = -1) -> Reproduction:
    """Run the paper's Figures 1 and 2 on `jobs` cores. That takes minutes, and the miniature `quick` seconds.

    >>> reproduce_paper(quick=True).plot().save("paper.png")  # doctest: +SKIP
    """
    check_count("seed", seed, 0)
    # The slowest cases go first, so that no core is left alone with one at the end.
    outcomes = run_tasks("Running the paper's cases", _run, seed, cases(quick)[::-1], jobs)[::-1]
    notes = ["The rewards are simulated, by the paper's generator."]
    if quick:
        notes.append("This is a miniature of the experiment. Drop --quick for the paper's sizes.")
    return Reproduction(tuple(outcomes), tuple(verdicts(outcomes)), tuple(notes), seed)


def _run(seed: int, case: Case) -> Outcome:
    return run_case(case, seed)
