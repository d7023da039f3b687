"""The section on why each site is chosen or not."""

from planner.report import margins, phrases, wording
from planner.report.analyses.questions import Asked, Row
from planner.report.dossier import Rows, records


class Explanation(Asked):
    """Chosen sites, the dearest to lose first, and rejected ones, the nearest miss first."""

    @property
    def heading(self) -> str:
        if not self.analysis.options["only"]:
            return "Why these sites, and not the others?"
        names = map(self.title, records(self.analysis.tables["sites"]))
        return f"What about {wording.series(names)}?"

    def candidates(self, *, chosen: bool) -> Rows:
        rows = self.analysis.tables["sites"]
        rows = rows[rows["chosen"] == chosen].sort_values(
            "objective_change", ascending=not chosen, na_position="first" if chosen else "last"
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
            said.append(
                f"{wording.series(needed)} {verb} essential: no plan{terms} exists otherwise."
            )
        for row in records(self.analysis.tables["delays"].query("status == 'no plan'")):
            when = self.names.when(row["period"])
            said.append(
                f"{self.title(row)} cannot wait: no plan{terms} exists without it in {when}."
            )
        if close := [self.title(row) for row in rejected if row["tie"]]:
            tied = wording.series(close) if len(close) <= 4 else f"{len(close)} others"
            said.append(f"A plan with {tied} would tie on {self.noun}, within the search's margin.")
        elif rejected and rejected[0]["status"] not in phrases.WITHOUT_PLAN:
            best = rejected[0]
            change, currency = best["objective_change"], self.dossier.study.settings.currency
            size = margins.amount(abs(change), self.plan.weights, currency)
            gains = wording.series(
                f"{wording.change(best[name], total, name)} {wording.WORDS[name].noun}"
                for name, total in self.plan.totals.items()
                if name not in self.plan.weights and best[name] < 0.99 * total
            )
            said.append(
                f"{'The' if is_whole else 'Of those priced, the'} nearest miss is "
                f"{self.title(best)}: using it would {'add' if change > 0 else 'save'} {size} "
                f"({phrases.standing(best)}){gains and f', with {gains}'}."
            )
        return " ".join(said)
