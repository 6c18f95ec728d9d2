"""The steps from a file to a `Statement`: give each table a role, read its rows, and reconcile them."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from portfolio_app.data.files.asset_numbers import are_bare_percentages
from portfolio_app.data.files.columns import Columns
from portfolio_app.data.files.names import Universe, is_cash_name, looks_like_symbol
from portfolio_app.data.files.statements import currencies, products, reconcile, rows, summaries, trades
from portfolio_app.data.files.statements.columns import position_columns, refuse_doubtful_points
from portfolio_app.data.files.statements.entry import Entry, Kind, of_kind
from portfolio_app.data.files.statements.rulings import Rulings, ruling
from portfolio_app.data.files.statements.trades import Verdict
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.dates import looks_like_date
from portfolio_app.data.files.tables.numbers import looks_like_number, words_of
from portfolio_app.data.files.tables.opening import File, name_of
from portfolio_app.data.files.tables.reader import read_sections
from portfolio_app.data.files.tables.sections import ListSection, asked_for, note_what_was_read
from portfolio_app.data.files.tables.table import Hints, Table, text_of
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import Note, collecting, note, pass_on, pass_on_about
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.text import listed, quoted

# A title belongs to the table whose first row is within this many lines of it.
_TITLE_LINES = 4
_SHORT_POSITIONS = re.compile(r"(?i)^short (positions|sales)\b")


@dataclass(frozen=True, eq=False)
class Statement:
    """An entry for each row with a number, in the file's order. `currency` is the account's, or "".

    `rates` has what one of each other currency is worth in it, as far as the file shows. `unclear_shares` is
    the error to give if shares are needed, where an unknown column may hold them: they must then not be worked out
    from the values. `other_names` are the columns that could also name the assets. Unless it `has_headed_prices`, its
    prices may be those that were paid.
    """

    source: str
    entries: list[Entry]
    currency: str = ""
    rates: Mapping[str, float] = field(default_factory=dict)
    unclear_shares: str | None = None
    other_names: Sequence[str] = ()
    has_headed_prices: bool = False
    # For holdings that were added up from transactions: it refuses the market's splits that those lack.
    check_splits: Callable[[Mapping[str, FloatSeries]], None] | None = None

    @property
    def is_file(self) -> bool:
        return any(entry.line for entry in self.entries)

    @property
    def assets(self) -> list[str]:
        return list(dict.fromkeys(entry.asset for entry in of_kind(self.entries, Kind.POSITION)))


@dataclass(eq=False)
class _Candidate:
    """One table, taken as a list of positions. Its `notes` are passed on only if it is one."""

    section: ListSection
    columns: Columns
    verdict: Verdict
    notes: tuple[Note, ...]
    title: str

    @property
    def table(self) -> Table:
        return self.section.table

    @property
    def has_shares(self) -> bool:
        return self.columns.shares is not None and not self.columns.guessed

    @property
    def has_sizes(self) -> bool:
        return any(
            place is not None for place in (self.columns.shares, self.columns.value, self.columns.weight)
        )

    @property
    def names_assets(self) -> bool:
        heading = self.table.heading(self.columns.asset)
        return self.columns.matches > 0 or headings.is_among(heading, headings.ASSET) or self.columns.verified

    @property
    def is_not_held(self) -> bool:
        """Whether its sheet, title or headings say that it lists orders, closed positions or a watch list."""
        sheet = self.table.name.partition(", sheet ")[2]
        limits = [title for title in self.table.titles() if "limit price" in title.casefold()]
        return any(
            headings.contains(text, headings.PARTS["not_held"]) for text in (sheet, self.title, *limits)
        )

    def merit(self) -> tuple[int, ...]:
        """The greatest is the surest list of positions. A field only breaks the ties of those before it."""
        return (
            self.table.answers_hints(),
            self.verdict is Verdict.POSITIONS and self.has_shares and self.names_assets,
            self.names_assets and (self.has_sizes or bool(self.columns.unclear)),
            self.verdict is Verdict.POSITIONS and not self.is_not_held,
            self.columns.verified,
            self.columns.value is not None,
            self.has_shares,
            self.columns.matches,
            len(self.table.lines),
        )


def read_statement(
    file: File,
    hints: Hints,
    assets: Sequence[str] = (),
    prices: Mapping[str, float] | None = None,
    cash: float = 0.0,
) -> Statement:
    """`assets` and the market's `prices` help to find the columns. `cash` is what the user holds beside the file's.

    Entries that do not reconcile come back as unclear, for the caller to show or to refuse.
    """
    sections = read_sections(file, hints)
    universe = Universe(assets, hints.symbols)
    rulings = Rulings(hints.row)
    candidates = [_candidate(each, sections, universe, prices or {}) for each in sections if each.number]
    hints.check_found(("shares_column", "value_column"))
    asked = asked_for([each.section for each in candidates], hints)
    words = {each.section: rulings.on_table(each.section.number) for each in candidates}
    candidates.sort(
        key=lambda each: (each.section is asked, words[each.section] != "ignore", each.merit()), reverse=True
    )
    best = candidates[0]
    _check_usable(best, rulings, has_other_tables=len(candidates) > 1)

    if asked is not None:
        words = {section: word or "ignore" for section, word in words.items()}
    with collecting() as notes:
        entries = _position_entries(best, universe, rulings)
        for each in candidates[1:]:
            entries += _further_entries(each, best, entries, universe, rulings, words[each.section])
        _name_accounts(candidates, entries, universe)
        for section in sections:
            entries += _ruled(list(summaries.loose_entries(section.loose, best.table)), rulings)
    read = {entry.table for entry in of_kind(entries, Kind.POSITION)} | {best.section.number}
    note_what_was_read(sections, [each for each in sections if each.number in read])
    pass_on_about(f"{name_of(file)}: ", notes)
    rulings.check_used(name_of(file))
    entries.sort(key=lambda entry: (entry.table, entry.line))

    statement = Statement(
        name_of(file),
        entries,
        unclear_shares=_unclear_shares(best),
        other_names=_other_name_columns(best),
        has_headed_prices=best.columns.has_headed_price,
    )
    if best.columns.lists_weights:  # sums of money mean nothing beside them
        return statement
    reconcile.stated_cash(entries)
    base = currencies.settle_base(entries, currencies.stated_base(sections))
    currencies.doubt_foreign_cash(entries, base, hints.exchange_rate)
    rates = currencies.rates_in(entries, base)
    reconcile.totals(entries, base, rates, cash, whole_file="ignore" not in words.values())
    reconcile.twins(entries)
    return replace(statement, currency=base, rates=rates)


def _candidate(
    section: ListSection, sections: Sequence[ListSection], universe: Universe, prices: Mapping[str, float]
) -> _Candidate:
    with collecting() as notes:
        columns = position_columns(section.table, universe, prices)
    first = section.table.lines[0]
    above = [row for each in sections if each.page == section.page for row in each.loose]
    titles = [text_of(row.cells[0]) for row in above if 0 < first - row.line <= _TITLE_LINES]
    titles = [
        title for title in titles if not looks_like_number(title.rpartition(": ")[2]) or "." not in title
    ]
    verdict = trades.verdict_on(section.table, columns)
    return _Candidate(section, columns, verdict, tuple(notes), titles[-1] if titles else "")


def _check_usable(best: _Candidate, rulings: Rulings, has_other_tables: bool) -> None:
    table = best.table
    if best.section.fault:
        raise best.section.fault
    if best.verdict is Verdict.TRADES:
        raise InputError(f"{table.name} lists trades, not positions. Give it as {option('transactions')}.")
    if best.verdict is Verdict.DOUBTFUL and not rulings.trust_all:
        raise InputError(
            f"{table.name} has rows with their own dates, so it seems that it lists trades. Give it as "
            f"{option('transactions')}. If every row is a lot that is still held, add {ruling('all', 'shares')}."
        )
    if best.has_sizes:
        return
    message = _unclear_shares(best) or (
        f"{table.name} has no column of shares, values or weights among {listed(map(quoted, table.titles()), 20)}. "
        f"Name it with {option('shares_column')}."
    )
    if has_other_tables:
        message += f" If they are in another table, choose it with {option('table')}."
    raise InputError(message)


def _further_entries(
    each: _Candidate,
    best: _Candidate,
    so_far: Sequence[Entry],
    universe: Universe,
    rulings: Rulings,
    word: str | None,
) -> list[Entry]:
    """A further table lists trades, is a summary, repeats the positions `so_far`, or holds more.

    `word` is the user's on it.
    """
    is_alike = each.table.headings == best.table.headings and any(best.table.headings[best.columns.asset])
    if is_alike:  # the columns are then the same, though an account may hold only cash
        each = replace(each, columns=best.columns, notes=best.notes)
    lists_assets = is_alike or (each.has_shares and (each.names_assets or each.columns.value is not None))
    is_wanted = word == "shares" and each.has_sizes
    is_trades = each.verdict is Verdict.TRADES
    if is_trades or not (is_wanted or (lists_assets and each.verdict is Verdict.POSITIONS)):
        entries = summaries.table_entries(each.section, best.table)
        if each.verdict is not Verdict.POSITIONS:
            _left_out(entries, "in a list of trades" if is_trades else "in a list by date")
        if entries and word is None and not is_trades and _names_others(each, universe, so_far):
            _doubt_table(entries[0], reconcile.MAY_HOLD_POSITIONS, can_be_added=each.has_sizes)
        return _ruled(entries, rulings)
    with collecting() as notes:
        entries = _position_entries(each, universe, rulings)
    if word is None and each.is_not_held and not best.is_not_held:
        return _left_out(entries, "in a list of orders, of closed positions or to watch")
    is_further_account = is_alike and each.section.page == best.section.page
    if word == "ignore":
        return _left_out(entries, "in a table that was not chosen")
    if is_wanted or is_further_account or not _settle_repeats(each, best, entries, so_far):
        if each.section.fault:
            raise each.section.fault
        pass_on(notes)
    return entries


def _names_others(each: _Candidate, universe: Universe, so_far: Sequence[Entry]) -> bool:
    """Whether a table that was not read has shares or symbols, and none of them is held in the others."""
    held = {
        name for entry in so_far if entry.in_totals for name in (entry.asset, entry.label, *entry.aliases)
    }
    cells = set(map(words_of, each.table.columns[each.columns.asset])) - {""}
    names = {universe.find(cell) or cell for cell in cells if not is_cash_name(cell)}
    if not names or not names.isdisjoint(held):
        return False
    if each.has_shares or each.verdict is not Verdict.POSITIONS:
        return each.has_shares
    has_symbols = 2 * sum(map(looks_like_symbol, names)) > len(names)
    return any(map(universe.spelled, names)) or (has_symbols and each.columns.value is not None)


def _doubt_table(first: Entry, reason: str, can_be_added: bool = True) -> None:
    """Its first row stands for it."""
    table = f"table {first.table}"
    adding = f"{ruling(table, 'shares')} to add it" if can_be_added else f"its {option('shares_column')}"
    first.doubt(f"its {table} {reason}", advice=f"{adding}, or {ruling(table, 'ignore')} to leave it out")
    first.rulings = ()


def _position_entries(each: _Candidate, universe: Universe, rulings: Rulings) -> list[Entry]:
    refuse_doubtful_points(each.table, each.columns)
    titled = _asset_in_title(each, universe)
    pass_on(each.notes)
    if not titled:
        _note_columns(each)
    entries = rows.entries_of(each.table, each.section.number, each.columns, universe, titled)
    _settle_sizes(each, entries)
    if _SHORT_POSITIONS.search(each.title):
        for entry in of_kind(entries, Kind.POSITION):
            entry.shares = -abs(entry.shares)
            entry.value = -abs(entry.value)
    products.check(_ruled(entries, rulings))
    return entries


def _name_accounts(candidates: Sequence[_Candidate], entries: Sequence[Entry], universe: Universe) -> None:
    """Where tables repeat their headings, the title of each is taken for its account."""
    alike = [each for each in candidates if each.table.headings == candidates[0].table.headings]
    titles = {each.section.number: each.title for each in alike if not _asset_in_title(each, universe)}
    if len(titles) > 1:
        for entry in entries:
            entry.account = entry.account or titles.get(entry.table, "")


def _settle_sizes(each: _Candidate, entries: Sequence[Entry]) -> None:
    """Weights count only where there is no other size, and then as fractions."""
    scale = math.nan
    if each.columns.lists_weights:
        assert each.columns.weight is not None
        weights = [entry.weight for entry in entries if entry.in_totals and not math.isnan(entry.weight)]
        scale = 1.0
        if are_bare_percentages(each.table, each.columns.weight, weights):
            note(
                "read-as-percent", f"read {quoted(each.table.title_of(each.columns.weight))} as percentages."
            )
            scale = 0.01
    for entry in entries:
        entry.weight *= scale


def _ruled(entries: list[Entry], rulings: Rulings) -> list[Entry]:
    for entry in entries:
        rulings.apply(entry)
    return entries


def _left_out(entries: list[Entry], reason: str) -> list[Entry]:
    """A word on single rows, such as "all", does not bring back a table."""
    for entry in entries:
        entry.ruled = False
        entry.mark(Kind.LEFT_OUT, reason)
    return entries


def _settle_repeats(
    each: _Candidate, best: _Candidate, entries: list[Entry], so_far: Sequence[Entry]
) -> bool:
    """Whether a further table is something else than further positions. Its entries are then marked."""
    held: dict[str, float] = defaultdict(float)
    for entry in of_kind(so_far, Kind.POSITION):
        for name in {entry.asset, *entry.aliases}:
            held[name] += entry.shares
    own: dict[str, float] = defaultdict(float)
    for entry in of_kind(entries, Kind.POSITION, Kind.UNCLEAR):
        own[entry.asset] += entry.shares
    shared = [name for name in own if name in held]
    is_valued = each.columns.value is not None or best.columns.value is None
    if not shared and (is_valued or not own):
        return False
    agrees = all(math.isclose(own[name], held[name]) for name in shared)
    if (
        each.table.headings == best.table.headings
    ):  # a copy has it all, and anything less may be another account
        cash = [[entry.value for entry in of_kind(rows, Kind.CASH)] for rows in (entries, so_far)]
        agrees &= cash[0] == cash[1] and len(own) == len(
            {entry.asset for entry in of_kind(so_far, Kind.POSITION)}
        )
        is_valued = True
    if (shared and not is_valued) or (agrees and not any(own[name] for name in own if name not in held)):
        _left_out(entries, "in a table that repeats the positions")
        return True
    first = of_kind(entries, Kind.POSITION, Kind.UNCLEAR)[0]
    _left_out(entries, "in a table that is unclear")
    _doubt_table(first, f"may add to the positions of table {best.section.number}, or may repeat them")
    return True


def _asset_in_title(each: _Candidate, universe: Universe) -> str:
    """For one asset's lots, whose rows have only their dates."""
    cells = each.table.columns[each.columns.asset]
    if each.names_assets and not any(
        looks_like_date(cell) and not looks_like_number(cell) for cell in cells[:1]
    ):
        return ""
    words = each.title.split()
    if words and looks_like_symbol(words[0]) and re.search(r"(?i)\blots?\b", each.title):
        return universe.names(words[:1])[0]
    return ""


def _note_columns(each: _Candidate) -> None:
    """Says which columns were taken under unknown headings, where there was a choice."""
    table = each.table
    places = {"assets": each.columns.asset}
    explained = each.columns.guessed or each.columns.inferred  # by its own notes
    if each.columns.shares is not None and not explained:
        places["shares"] = each.columns.shares
    unusual = [
        f"the {role} from {quoted(table.title_of(place))}"
        for role, place in places.items()
        if not headings.is_among(table.heading(place), headings.OF_A_LIST)
    ]
    if unusual and len(table.columns) > 2:
        note("column-chosen", f"took {listed(unusual)}.")


def _unclear_shares(each: _Candidate) -> str | None:
    table = each.table
    columns = each.columns
    if columns.shares is not None or not columns.unclear:
        return None
    titles = [quoted(table.title_of(place)) for place in columns.unclear]
    value = titles[0] if columns.value is None else quoted(table.title_of(columns.value))
    return (
        f"{table.name}: it is not clear whether {listed(titles, 12, 'or')} holds the numbers of shares. Name it, as in "
        f"{option('shares_column', titles[0])}. Or name the values, as in {option('value_column', value)}."
    )


def _other_name_columns(each: _Candidate) -> list[str]:
    titles = []
    for place, cells in enumerate(each.table.columns):
        if place == each.columns.asset or any(map(looks_like_number, cells)):
            continue
        if any(looks_like_symbol(text_of(cell)) for cell in cells):
            titles.append(each.table.title_of(place))
    return titles
