"""The section for each kind of analysis, and its answer in a line for the report's opening."""

from collections.abc import Callable
from typing import Any, NamedTuple

from geodata.messages import counted
from planner.formatting import and_list
from planner.report import phrases
from planner.report.analyses import burden, screen
from planner.report.analyses.explain import Explanation
from planner.report.analyses.questions import Asked
from planner.report.analyses.sweep import Sweep
from planner.report.analyses.tours import Rounds
from planner.report.report_data import ReportData
from planner.results import Analysis

# What the template `KIND.html` is given.
SECTIONS: dict[str, Callable[[ReportData, Analysis], object]] = {
    "screen": screen.section,
    "baseline": Asked,
    "explain": Explanation,
    "robustness": Asked,
    "sweep": Sweep,
    "compare": Asked,
    "tours": Rounds,
    "burden": burden.Section,
}


class Brief(NamedTuple):
    """`alarm` is a finding that the reader must not miss."""

    question: str
    answer: str = ""
    alarm: str = ""


def brief(analysis: Analysis, section: Any) -> Brief:
    """From an analysis and what its own section shows."""
    return _answer(analysis, section)._replace(alarm=_alarm(analysis, section))


def _alarm(analysis: Analysis, section: Any) -> str:
    if analysis.kind != "screen":
        return section.alarm if isinstance(section, Asked) else ""
    failing = [s["name"] or s["site"] for s in section.candidates if s["plans"] and not s["passed"]]
    verb = "fails" if len(failing) == 1 else "fail"
    return f"{and_list(failing)} {verb} screening, yet a plan here builds there." if failing else ""


def _answer(analysis: Analysis, section: Any) -> Brief:
    match analysis.kind:
        case "screen":
            return _screening(section)
        case "baseline":
            measures = section.measures(analysis.tables["plans"])
            said = phrases.against_today(
                analysis, section.plan, measures, section.name, section.names
            )
            return Brief("Is it better than today?", said)
        case "explain" | "tours":
            return Brief(section.heading, section.summary)
        case "robustness":
            return Brief(
                "How sure is it?", phrases.sureness(analysis.tables["draws"], section.noun)
            )
        case "sweep":
            turns = phrases.turns(analysis, section.names)
            count = len(analysis.tables["turns"])
            said = " ".join(turns) if count <= 1 else f"The plan changes {count} times."
            return Brief(section.heading, said if turns else phrases.no_turn(analysis))
        case "compare":
            return Brief("What has changed against another plan?")
        case _:
            return Brief("Who bears the risk?", section.in_brief)


def _screening(section: Any) -> Brief:
    tested = section.candidates
    said = f"{sum(site['passed'] for site in tested)} of {counted(len(tested), 'candidate')}"
    return Brief("Where could it go?", f"{said} passed screening.")
