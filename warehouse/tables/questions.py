"""The tables of the analyses that set a plan beside others."""

from planner.measures import MEASURES
from warehouse.tables.table import Layouts, SqlColumn, number, text


def _flag(name: str, doc: str) -> SqlColumn:
    return SqlColumn(name, "BOOLEAN", doc)


def _count(name: str, doc: str) -> SqlColumn:
    return SqlColumn(name, "BIGINT", doc)


def ranged(name: str, doc: str) -> tuple[SqlColumn, ...]:
    """The columns of a figure that is made from searches, and of its proven range."""
    return (
        number(name, f"{doc} Null if the searches do not settle it."),
        number(f"{name}_low", "The least that this can be, by the searches' bounds. Null: none."),
        number(f"{name}_high", "The most that it can be. Null: no bound."),
    )


TIE = _flag("tie", "Whether the whole range is within the gap that was asked for.")


def _added(name: str, where: str) -> SqlColumn:
    return text(name, f"The period of each module in {where}, as `1, 6`. Empty if all are 1.")


_CASE = _count("case_id", "The changed study's number in its analysis, from 1.")
_SITE = text("site", "The site's id.")
_TECHNOLOGY = text("technology", "The technology.")
_CHOSEN = _flag("chosen", "Whether the plan builds here.")
_EXISTING = _flag("existing", "Whether something here has the status `open`, from period 1.")
_OUTCOME = (
    text("status", "`optimal`, `feasible`, `no plan`, `unbounded`, or `unknown` if cut short."),
    number("gap", "The most by which its objective can exceed the best, as a share."),
    number("objective", "Its value in the objective of the plan in question."),
    *(number(name, "The total. Null without a plan.") for name in MEASURES),
)
_CHANGE = (
    *ranged("objective_change", "Its objective less that of the plan in question."),
    TIE,
    *(number(f"{name}_change", "Its total less the plan's, if settled.") for name in MEASURES),
)
_REGRET = (
    text("kept_status", "As `status`, but with just the facilities of the plan in question."),
    number("kept_objective", "The objective with those facilities and the best flows."),
    *ranged("regret", "`kept_objective` less `objective`, where both have a plan."),
    TIE,
)
_FACILITIES = (
    "A facility that a case builds, or that the plan in question does.",
    (
        _CASE,
        _SITE,
        _TECHNOLOGY,
        _count("modules", "Its modules in this case."),
        _count("plan_modules", "Its modules in the plan in question."),
        number("tonnes", "Its input in this case, over all periods and weighted over scenarios."),
        _added("added", "this case"),
        _added("plan_added", "the plan in question"),
    ),
)

KINDS: dict[str, Layouts] = {
    "compare": {
        "totals": (
            "A measure in two plans, A and B.",
            (
                text("measure", "The measure."),
                number("a", "A's total."),
                number("b", "B's total."),
                *ranged("change", "B's less A's."),
                TIE,
            ),
        ),
        "facilities": (
            "A facility that either plan builds.",
            (
                _SITE,
                _TECHNOLOGY,
                *(_count(f"modules_{side}", f"Its modules in {side.upper()}.") for side in "ab"),
                *(number(f"tonnes_{side}", f"Its input in {side.upper()}.") for side in "ab"),
                *(_added(f"added_{side}", side.upper()) for side in "ab"),
            ),
        ),
        "inputs": (
            "A difference in what was asked, or in the studies.",
            (
                text("source", "`question`, `study.toml`, `region` or a table's name."),
                text("key", "The key of a table's row."),
                text("field", "The option, setting or column. Empty for a whole row."),
                text("a", "Its value for A."),
                text("b", "Its value for B."),
            ),
        ),
    },
    "baseline": {
        "plans": (
            "A way to run the existing network.",
            (
                _CASE,
                text("least", "The measure minimised, with no limits. Empty: the plan's question."),
                *_OUTCOME,
                *_CHANGE,
                text("reason", "Why it has no plan, if it has none."),
                _count("fails_in", "The first period that it cannot cope with, of several."),
            ),
        ),
        "facilities": _FACILITIES,
    },
    "explain": {
        "sites": (
            "The best plan without a chosen candidate, or with a rejected one.",
            (
                _CASE,
                _SITE,
                text("technology", "The technology. Empty for the whole site."),
                _CHOSEN,
                _EXISTING,
                number("tonnes", "Its input: in the plan if chosen, else when it is forced."),
                *_OUTCOME,
                *_CHANGE,
            ),
        ),
        "alternatives": (
            "A next-best set of sites.",
            (_CASE, _count("rank", "Its place. The plan's own is 1."), *_OUTCOME, *_CHANGE),
        ),
        "delays": (
            "The best plan if a new site could only open a period later. Only with phases.",
            (
                _CASE,
                _SITE,
                text("technology", "The technology. Empty for the whole site."),
                _count("period", "The period in which the plan in question opens it."),
                *_OUTCOME,
                *_CHANGE,
            ),
        ),
        "facilities": _FACILITIES,
    },
    "robustness": {
        "sites": (
            "How often a site is chosen.",
            (
                _SITE,
                _CHOSEN,
                _EXISTING,
                _count("front_count", "The front's `optimal` plans that build here."),
                *ranged("front_share", "Their share of the front."),
                _count("draw_count", "The draws whose `optimal` plan builds here."),
                *ranged("draw_share", "Their share of the draws that have a plan."),
            ),
        ),
        "draws": ("The best plan for one draw.", (_CASE, *_OUTCOME, *_REGRET)),
        "factors": (
            "A factor by which a draw changes the study.",
            (
                _CASE,
                text("kind", "`tonnes`, `building`, `processing` or `haulage`."),
                text("name", "The site, or for processing the technology. Empty for haulage."),
                number("factor", "The factor."),
            ),
        ),
        "facilities": _FACILITIES,
    },
    "sweep": {
        "steps": (
            "The best plan at one value of the input.",
            (
                _CASE,
                number("value", "The value, or the factor."),
                _flag("asked", "False if it was added to narrow down a turn."),
                *_OUTCOME,
                *_REGRET,
            ),
        ),
        "turns": (
            "Two values, with no settled one between, whose best plans have other facilities.",
            (
                number("below", "The lower value."),
                number("above", "The higher value."),
                _count("case_below", "The lower value's case."),
                _count("case_above", "The higher value's case."),
                _flag("tie", "Whether both sets of facilities are proven to tie at both values."),
            ),
        ),
        "facilities": _FACILITIES,
    },
}
