"""The section on why each site is chosen or not."""

from planner.estimates import Estimate
from planner.formatting import and_list
from planner.report import phrases, wording
from planner.report.analyses.questions import Asked, Row
from planner.report.report_data import Records, records


class Explanation(Asked):
    """Chosen sites, the dearest to lose first, and rejected ones, the nearest miss first."""

    @property
    def heading(self) -> str:
        if not self.analysis.options["only"]:
            return "Why these sites, and not the others?"
        names = map(self.title, records(self.analysis.tables["sites"]))
        return f"What about {and_list(names)}?"

    def candidates(self, *, chosen: bool) -> Records:
        rows = self.analysis.tables["sites"]
        rows = rows[rows["chosen"] == chosen].sort_values(
            "objective", ascending=not chosen, na_position="first" if chosen else "last"
        )
        return records(rows)

    @property
    def widest(self) -> float:
        """The change that fills a bar."""
        changes = self.analysis.tables["sites"]["objective_change"]
        return float(changes.fillna(0).clip(lower=0).max()) or 1.0

    def title(self, row: Row) -> str:
        site = self.label(row["site"])
        is_told = row["technology"].casefold() in site.casefold()
        return site if is_told else f"{site} ({row['technology']})"

    def outcome(self, row: Row) -> str:
        closed = row["site"] if row["chosen"] and not row["technology"] else ""
        is_empty = not row["chosen"] and row["tonnes"] == 0
        return self.instead(row, apart_from=closed) + (" It would stand empty." if is_empty else "")

    @property
    def summary(self) -> str:
        chosen, rejected = self.candidates(chosen=True), self.candidates(chosen=False)
        said, terms = [], " within this one's limits" if self.plan.limits else ""
        is_whole = self.analysis.complete and not self.analysis.options["only"]
        if needed := [self.title(row) for row in chosen if row["status"] == "no plan"]:
            verb = "are each" if len(needed) > 1 else "is"
            said.append(f"{and_list(needed)} {verb} essential: no plan{terms} exists otherwise.")
        for row in records(self.analysis.tables["delays"].query("status == 'no plan'")):
            when = self.names.when(row["period"])
            said.append(
                f"{self.title(row)} cannot wait: no plan{terms} exists without it in {when}."
            )
        if close := [row for row in rejected if row["tie"]]:
            said.append(f"A plan with {self._few(close)} would tie on {self.noun}, within the gap.")
        elif priced := [row for row in rejected if _has_one_figure(row)]:
            best = priced[0]
            is_nearest = is_whole and not any(
                not _has_one_figure(row)
                and not row["objective_change_low"] > best["objective_change"]
                for row in rejected
                if row["status"] not in phrases.WITHOUT_PLAN
            )
            said.append(self._miss(best, is_nearest=is_nearest))
        rough = [
            row
            for row in (*chosen, *rejected)
            if not (row["status"] in phrases.WITHOUT_PLAN or row["tie"] or _has_one_figure(row))
        ]
        if len(rough) == 1:
            how, change = "Without" if rough[0]["chosen"] else "With", phrases.amount(rough[0])
            if change != phrases.NOT_SETTLED:
                change = f"known only as a range: {change}"
            said.append(f"{how} {self.title(rough[0])}, the change in {self.noun} is {change}.")
        elif rough:
            said.append(f"For {self._few(rough)}, the searches give only a range.")
        return " ".join(said)

    def _few(self, rows: Records) -> str:
        return and_list(map(self.title, rows)) if len(rows) <= 4 else f"{len(rows)} sites"

    def _miss(self, row: Row, *, is_nearest: bool) -> str:
        change, currency = row["objective_change"], self.report.study.settings.currency
        size = wording.objective_amount(abs(change), self.plan.weights, currency)
        gains = and_list(
            f"{wording.change(row[name], total, name)} {wording.WORDS[name].noun}"
            for name, total in self.plan.totals.items()
            if name not in self.plan.weights and row[name] < 0.99 * total
        )
        return (
            f"{'The' if is_nearest else 'Of those priced, the'} nearest miss is "
            f"{self.title(row)}: using it would {'add' if change > 0 else 'save'} {size} "
            f"({phrases.standing(row, self.plan)}){gains and f', with {gains}'}."
        )


def _has_one_figure(row: Row) -> bool:
    return Estimate.read(row, "objective_change").is_narrow
