"""Amounts in the study's own money and time."""

from dataclasses import dataclass

from planner.report import wording
from planner.study.settings import Settings

_YEAR_DAYS = 365.25
_DAYS = {
    "day": 1,
    "week": 7,
    "month": _YEAR_DAYS / 12,
    "quarter": _YEAR_DAYS / 4,
    "year": _YEAR_DAYS,
}


@dataclass(frozen=True)
class Units:
    """Totals are over all of a study's periods."""

    settings: Settings

    @property
    def period(self) -> str:
        return self.settings.period_name or "period"

    @property
    def period_days(self) -> float | None:
        """Known only for a period with a common English name."""
        return _DAYS.get(self.period.casefold().removesuffix("s"))

    @property
    def horizon(self) -> str:
        """`one year`, `10 years`."""
        periods, noun = self.settings.periods, self.period.removesuffix("s")
        return f"one {noun}" if periods == 1 else wording.count(periods, noun)

    def money(self, amount: float) -> str:
        """`EUR 11.5 million`, `€923,000`."""
        currency = self.settings.currency
        sign = "\N{MINUS SIGN}" if amount < 0 else ""
        space = "\N{NO-BREAK SPACE}" if currency[-1:].isalpha() else ""
        return f"{sign}{currency}{space}{wording.roughly(abs(amount))}"

    def how_often(self, total: float) -> str:
        """`one in 1,200 years`, `2.3 a year`."""
        if total <= 0:
            return "none"
        days, span, noun = self.period_days, float(self.settings.periods), self.period
        if days:
            span, noun = span * days / _YEAR_DAYS, "year"
        if total > span / 1.5:
            return f"{wording.roughly(total / span, 2)} a {noun}"
        return f"one in {wording.roughly(span / total, 2)} {noun.removesuffix('s')}s"

    def trucks(self, loads: float) -> str:
        """`4.2 a day`, `3 a week`, `6 a year`. Blank if the period's length is not known."""
        if not self.period_days:
            return ""
        daily = loads / self.settings.periods / self.period_days
        unit = next((unit for unit in ("day", "week") if daily * _DAYS[unit] >= 1), "year")
        return f"{wording.roughly(daily * _DAYS[unit], 2)} a {unit}"
