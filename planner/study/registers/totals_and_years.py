"""Guards against double counting in a register: rows of totals, and rows of several years."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from geodata.errors import InputError, Problem, raise_if_any
from geodata.inputs.table_columns import as_text, parse_columns
from geodata.messages import counted, listing
from planner.study import units
from planner.study.registers.table import RegisterTable

_YYYY = r"((?:19|20|21)\d\d)"
_YEAR = re.compile(
    rf"(?i)(?:[a-z]{{2}} ?)?{_YYYY}(?:\.0+|年|[/\u2013-]\d\d(?:\d\d)?|\W?[qhm]\d\d?)?"
)
_DATE = re.compile(
    rf"(?i)({_YYYY}[-/.]\d\d?[-/.]\d\d?|{_YYYY}[01]\d[0-3]\d|"
    r"\d\d?[-/. ]+(?:\d\d?|[a-z]{3,9})[-/. ]+(?:19|20)\d\d|\d\d?[-/](?:\d\d?|[a-z]{3})[-/]\d\d)"
    r"(?:[ T]\d\d?:.*)?"
)
_YEAR_WORDS = (
    "year|yr|fy|cycle|period[eo]?|jahr|ann[ée]e|a[ñn]i?o|anno|jaar|vuosi|[åa]r|rok|év|год|年|年度"
)
_YEAR_HEADER = re.compile(rf"(?i)({_YEAR_WORDS})(\b|_)|(\b|_)(year|jahr)")
_REPORTING_YEAR = re.compile(
    r"(?i)((report(ing)?|data|calendar|fiscal|reference|time|berichts|raportointi)_?)?"
    rf"({_YEAR_WORDS})"
)
# Years and dates that are not those of the waste, and codes that look like years.
_OTHER_HEADER = re.compile(
    r"(?i)built|bau|found|establ|open|since|permit|licen|expir|valid|updat|modif|publi|regist|"
    r"inspect|code|zip|post|ewc|(\b|_)(un|id|no|nr|number|sic|nace|tonnes|tons|kg|per)(\b|_)"
)
_SAMPLE_ROWS = 200
_LEAST_SITES = 10  # Among fewer, half may well have closed.
_SLACK = 1.1  # A year's papers may be dated a little before or after it.
_WORDS = (
    "total|totaal|totalt|sum|gesamt|insgesamt|yhteensä|razem|ogółem|celkem|összesen|i alt|итого|"
    "всего|合计|合計|总计|小计|합계"
)
_TOTAL = rf"(?:grand |sub[ -]?)?(?:{_WORDS})(?:e?s?|me|ma|a)"
# These can mean nothing else, while `Chromium, total` or a blank may be a waste like any other.
TOTAL = re.compile(rf"(?i)\W*{_TOTAL}(?: (?:hazardous )?wastes?| amount| general)?\W*")
_PERHAPS = re.compile(rf"(?i)\b{_TOTAL}\b|^all\b")
_STEMS = (*_WORDS.split("|"), "\nall")
_ROUNDING = 0.01


def row_periods(table: RegisterTable, is_wanted: pd.Series, has_waste: pd.Series) -> pd.Series:
    """Return each wanted row's period, or NaN. It may lie outside the study's periods."""
    keys, last = table.keys, table.settings.periods
    if not keys.period:
        return pd.Series(np.nan, table.cells.index)
    name = table.column["period"]
    if keys.has_years:
        if units.time_named(period := table.settings.period_name) not in (None, "year"):
            message = f"With first_year, each year is one period, but period_name is '{period}'."
            fix = "Remove period and first_year, keep one year with where, and set periods_covered."
            raise InputError([Problem(table.file, message, fix, column=name)])
        values = _years(table.texts(name)[is_wanted])
    else:
        parsed, problems = parse_columns(table.part(has_waste), [name])
        raise_if_any(problems)
        values = parsed[name]
    periods = (values - (keys.first_year or 1) + 1).reindex(table.cells.index)
    is_known = periods.notna() if keys.has_years else periods.isin(range(1, last + 1))
    if len(unknown := table.texts(name)[has_waste & ~is_known]):
        fix = (
            f"The study has {counted(last, 'period')}. If these are years, say which is period 1 "
            "in first_year. Leave any others out with where."
        )
        raise table.unknown(name, unknown, "periods", fix)
    return periods


def used_periods(table: RegisterTable, rows: pd.DataFrame) -> list[int]:
    """List the periods that the study needs of these rows: its own, and the latest up to 1."""
    sites = rows.groupby("period")["site"].nunique()
    start, last = max(sites.index[sites.index <= 1], default=1), table.settings.periods
    used = [int(period) for period in sites.index if start <= period <= last]
    if table.keys.has_years and len(sites) > 1 and sites.index[-1] in used:
        before, latest = sites.iloc[-2:]
        if before >= _LEAST_SITES and latest < before / 2:
            year, name = table.keys.year_of(used[-1]), table.column["period"]
            message = (
                f"Its last year, {year}, seems incomplete: it has {counted(latest, 'producer')}, "
                f"and the one before has {before:,}."
            )
            fix = f'Leave it out with where = {{ "{name}" = {{ max = {year - 1} }} }}.'
            raise InputError([Problem(table.file, message, fix, column=name)])
    return used


def one_year(table: RegisterTable, rows: pd.DataFrame) -> int | None:
    """Return the year of these rows, if the register tells. Refuse rows of several periods."""
    keys = table.keys
    if keys.periods_covered:
        return None
    is_by_day = dict(_time_columns(table, rows.index))
    dates = [name for name, by_day in is_by_day.items() if by_day]
    years = {name: _years(table.texts(name)[rows.index]) for name in is_by_day if name not in dates}
    single = {name: int(found.max()) for name, found in years.items() if found.nunique() == 1}
    if not single.keys() & table.where.keys():
        for name, row_years in years.items():
            key = ["period"] if _REPORTING_YEAR.fullmatch(name) else ["site", "period"]
            if _spread(row_years, rows[key]) > 0:
                raise _several_years(table, name, row_years)
    per_year = units.IN_A_YEAR[units.time_named(table.settings.period_name) or "year"]
    for name in () if single and per_year == 1 else dates:
        _require_one_period(table, name, rows, per_year)
    is_annual = (single and not dates) or units.time_of(table.column["amount"]) == "year"
    if is_annual and per_year > 1 and not (keys.period or _has_rates(table, rows.index)):
        period = table.settings.period_name
        message = f"Its amounts seem to be a year's, but period_name is '{period}'."
        fix = f"Write periods_covered = {per_year:.4g}, or 1 if they are those of one period."
        raise InputError([Problem(table.file, message, fix, column=table.column["amount"])])
    names = f"{keys.amount} {keys.layer} {keys.label.rpartition('/')[2]}"
    named = map(int, re.findall(rf"(?<!\d){_YYYY}(?!\d)", names))
    return next(iter([*single.values(), *named]), None)


def total_rows(table: RegisterTable, rows: pd.DataFrame) -> pd.Index:
    """Return the rows that are totals of others, given their `site`, `period` and `tonnes`.

    A total is left out only where the other rows add up to it. One in doubt is refused.
    """
    totals = _sums_of_sites(table, rows)
    for name in table.columns_but("site", "amount", "unit_column"):
        labels = _labels(table, name)
        sure = [label for label in labels if TOTAL.fullmatch(label)]
        others = [label for label in labels if label not in sure]
        if name == table.column.get("material_column") and name not in table.where:
            others.append("")
        for some in filter(None, (sure, others)):
            rest = rows.drop(totals)
            marked = _beside_details(rest, table.texts(name)[rest.index].isin(some))
            adds_up = marked["adds_up"]
            if some is sure:
                _refuse(table, name, marked[~adds_up])
                totals = totals.union(marked.index)
            elif adds_up.mean() > 0.5 and (adds_up & (marked["details"] > 1)).any():
                _refuse(table, name, marked[adds_up])
    return totals


def _has_rates(table: RegisterTable, rows: pd.Index) -> bool:
    keys = table.keys
    codes = [keys.unit] if keys.unit else table.texts(table.column["unit_column"])[rows].unique()
    return all(units.time_of(str(keys.units.get(code, code))) for code in codes)


def _time_columns(table: RegisterTable, rows: pd.Index) -> Iterator[tuple[str, bool]]:
    """Yield the unnamed columns that seem to date the waste, and whether by the day."""
    sample = rows[:: len(rows) // _SAMPLE_ROWS + 1]
    for name in table.columns_but(*table.column):
        cells = as_text(table.cells[name][sample])
        if (cells := cells[cells != ""]).empty or _OTHER_HEADER.search(str(name)):
            continue
        if cells.map(_DATE.fullmatch).notna().mean() > 0.9:
            yield name, True
        elif cells.map(_YEAR.fullmatch).notna().mean() > 0.5:
            years = np.unique(_years(table.texts(name)[rows]).dropna())
            # Under a header in any other language, only a run of recent years is taken for years.
            is_run = len(years) > 1 and years[0] >= 2000 and np.diff(years).max() <= 2
            if is_run or _YEAR_HEADER.search(str(name)):
                yield name, False


def _years(cells: pd.Series) -> pd.Series:
    """Return the year in each cell that is a year or a date, and else NaN."""
    years = {}
    for text in cells.unique():
        if (_YEAR.fullmatch(text) or _DATE.fullmatch(text)) and (year := re.search(_YYYY, text)):
            years[text] = int(year[0])
    return cells.map(years).astype(float)


def _spread(values: pd.Series, keys: pd.DataFrame) -> float:
    """Return the greatest difference between values whose rows have the same keys."""
    groups = values.groupby([keys[name] for name in keys], dropna=False, sort=False)
    return float((groups.max() - groups.min()).max())


def _several_years(table: RegisterTable, name: str, years: pd.Series) -> InputError:
    distinct = sorted(map(int, years.dropna().unique()))
    latest = table.texts(name)[years.idxmax()]
    message = f"Rows of the years {listing(distinct, most=12)} would be added up into one period."
    fix = (
        f'Keep one with where = {{ "{name}" = "{latest}" }}, or make periods of them with period = '
        f'"{name}" and first_year. For their mean, give the number of periods that they span in '
        "periods_covered, or 1 if they are one period's waste."
    )
    return InputError([Problem(table.file, message, fix, int(years.idxmax()), name)])


def _require_one_period(
    table: RegisterTable, name: str, rows: pd.DataFrame, per_year: float
) -> None:
    """Refuse dates of one producer that lie more than a period apart, day first or month first."""
    cells = table.texts(name)[rows.index]
    cells = cells.map({text: day[1] for text in cells.unique() if (day := _DATE.fullmatch(text))})
    texts, spans = pd.Series(cells.dropna().unique()), []
    for is_day_first in (True, False):
        dates = pd.to_datetime(texts, format="mixed", dayfirst=is_day_first, errors="coerce")
        days = (dates - dates.min()).dt.days.set_axis(texts)
        spans.append(_spread(cells.map(days), rows[["site", "period"]]))
    if min(spans) > _SLACK * 365 / per_year:
        message = f"A producer's rows of {min(spans):,.0f} days would be added up into one period."
        fix = (
            "Give the number of periods that the file spans in periods_covered, or write "
            f'period = "{name}" and first_year to make a period of each year.'
        )
        raise InputError([Problem(table.file, message, fix, column=name)])


def _labels(table: RegisterTable, name: str) -> list[str]:
    """List the cells of a column that may mark a total. One search clears most columns."""
    cells = table.cells[name]
    # If `where` lists the values that count, the user has decided.
    if pd.api.types.is_numeric_dtype(cells) or isinstance(table.where.get(name), list):
        return []
    text = "\n".join(["", *set(map(str, cells.tolist()))]).casefold()
    if not any(stem in text for stem in _STEMS):
        return []
    return [label for label in table.texts(name).unique() if _PERHAPS.search(label)]


def _beside_details(rows: pd.DataFrame, is_marked: pd.Series) -> pd.DataFrame:
    """Return the marked rows whose site has unmarked ones too, and whether those add up."""
    rows = rows[rows["site"].isin(rows["site"][is_marked])]
    return _compared(rows, is_marked[rows.index], ["site", "period"])


def _compared(rows: pd.DataFrame, is_marked: pd.Series, key: list[str]) -> pd.DataFrame:
    tonnes = rows["tonnes"]
    parts = {"marked": tonnes.where(is_marked, 0), "rest": tonnes.mask(is_marked, 0)}
    groups = pd.DataFrame(parts | {"details": ~is_marked})
    sums = groups.groupby([rows[name] for name in key], dropna=False).transform("sum")
    sums["adds_up"] = np.isclose(sums["marked"], sums["rest"], rtol=_ROUNDING, atol=0)
    return sums[is_marked & (sums["details"] > 0)]


def _sums_of_sites(table: RegisterTable, rows: pd.DataFrame) -> pd.Index:
    """Return the rows with an id such as `Total`, or a spreadsheet's subtotal `P1 Total`."""
    name = table.column["site"]
    ids = set(rows["site"].unique())
    owners = {label: _PERHAPS.sub("", label).strip(" :-") for label in _labels(table, name)}
    if not owners:
        return rows.index[:0]
    owners = {label: owner for label, owner in owners.items() if owner in ids - {""}}
    is_subtotal = rows["site"].isin(list(owners))
    subtotals = _beside_details(rows.assign(site=rows["site"].replace(owners)), is_subtotal)
    _refuse(table, name, subtotals[~subtotals["adds_up"]])
    rows = rows[~is_subtotal]
    is_marked = rows["site"].isin([site for site in ids if TOTAL.fullmatch(site)])
    grand = _compared(rows, is_marked, ["period"])
    # A firm may be called Total, but would hardly have half as much waste as all the others.
    _refuse(table, name, grand[~grand["adds_up"] & (grand["marked"] > grand["rest"] / 2)])
    return subtotals.index.union(grand.index[grand["adds_up"]])


def _refuse(table: RegisterTable, name: str, doubtful: pd.DataFrame) -> None:
    if doubtful.empty:
        return
    row, sums = doubtful.index[0], doubtful.iloc[0]
    label = table.texts(name)[row]
    message = (
        f"'{label}' seems to mark a total, which would be counted twice: it has "
        f"{sums['marked']:,.6g} t, and the rows beside it have {sums['rest']:,.6g} t."
    )
    fix = (
        f'Leave such rows out with where = {{ "{name}" = {{ not = "{label}" }} }}. If they are '
        "waste of their own, give where a list of all the values to keep in this column."
    )
    raise InputError([Problem(table.file, message, fix, int(row), name)])
