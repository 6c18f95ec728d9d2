"""What the report of a projection says."""

from portfolio_app.data.returns import data_line
from portfolio_app.display.page import Page, Section
from portfolio_app.display.rounding import money
from portfolio_app.model.descriptions import settings_of
from portfolio_app.projection import tables
from portfolio_app.projection.figures import fan_figure
from portfolio_app.projection.record import ProjectionRecord

_READING = (
    "A band holds the paths between two percentiles in each year. It is not one path: a real one wanders."
)


def projection_page(result: ProjectionRecord) -> Page:
    terms, last = result.terms, result.percentiles.iloc[-1]
    figures = {"Chance that it lasts": tables.chance(result.success)} if terms.contribution < 0 else {}
    figures |= {"Median at the end": money(last[50]), "5th percentile": money(last[5])}
    if terms.cash:
        figures[f"Safe to take a {tables.period_name(result)}"] = tables.safe_sum(result)
    # What limits the answer stands beside it, and not only among the notes at the foot.
    cautions = [note for note in result.notes if "--expected-return" in note or "for the horizon" in note]
    sections = [
        Section(
            "The range of outcomes",
            [fan_figure(result), _READING, *cautions, tables.fan_grid(result, (5, 50, 95))],
        ),
        Section("What it assumes", [*tables.assumptions(result), tables.safe_line(result)]),
    ]
    settings: dict[str, object] = {}
    if allocation := result.allocation:
        settings = settings_of(allocation.strategy, allocation._origin.solver)
    settings |= vars(terms) | {"block": result.draws.block}
    notes = [data_line(result.data), *(note for note in result.notes if note not in cautions)]
    return Page(
        "Projection", tables.answer_line(result), figures, sections, notes, settings, result.data.simulated
    )
