"""A new analysis needs only its folder and one command file."""

import os
import shutil
import subprocess
import sys

import pytest

import hazplan
from tests.studies import ROOT, write_study

TOY = {
    "flows/analyses/hauls/hauls_tables.py": """
from flows.analysis_registry import AnalysisKind
from warehouse.tables.table import layout, number, text

LAYOUTS = {"longest": layout("The longest haul.", text("from", "Its start."), number("km", "Its km."))}
KIND = AnalysisKind(name="hauls", position=90, layouts=LAYOUTS)
""",
    "flows/analyses/hauls/hauls_report.py": """
from planner.report.report_data import AnalysisSection

class HaulsSection(AnalysisSection):
    question = "How far does it go?"

SECTION = HaulsSection

def terminal_text(project, analysis):
    return f"The longest haul is {analysis.tables['longest']['km'][0]:g} km."
""",
    "flows/analyses/hauls/hauls_report.html": """
{% for row in analysis.tables.longest | records %}<p class="toy">{{ row.km }} km from {{ row["from"] }}</p>{% endfor %}
""",
    "flows/analyses/hauls/hauls_report.css": ".toy { color: teal; }",
    "hazplan/_commands/hauls.py": '''
from hazplan._cli.arguments import AnalysedRunId, Results, StudyPath
from hazplan._cli.declaration import Group, command, open_project
from hazplan._cli.result_output import show_analysis

@command(Group.ASK, show_analysis)
def hauls(study: StudyPath, *, most: int = 1, run_id: AnalysedRunId = None, results: Results = None):
    """List a plan's longest hauls.

    Args:
        most: How many to list.
    """
    from flows.analyses.hauls.hauls_tables import KIND
    from flows.analyses.plan_choice import PlanChoice, choose_plan
    from flows.steps.stored_results import store_analysis

    stored = choose_plan(open_project(study, results), PlanChoice(run_id))
    tables = {"longest": stored.plan.shipments.nlargest(most, "km")}
    return store_analysis(stored.project, KIND, stored, tables, options={"most": most})
''',
}
SCRIPT = """
import hazplan
from hazplan._cli.main import build_parser, main

assert "List a plan's longest hauls." in build_parser().format_help()
assert hazplan.sql("study", "FROM hauls_longest").empty
assert main(["hauls", "study", "--most", "2"]) == 0
assert hazplan.sql("study", "SELECT km FROM hauls_longest")["km"].tolist() == [10]
assert hazplan.hauls("study").options == {"most": 1}
hazplan.report("study")
"""


def test_a_new_analysis_is_run_stored_printed_and_reported_in_an_existing_warehouse(tmp_path):
    study = write_study(
        tmp_path / "study",
        sites="site / Acme / Near / Far",
        supply="site,material,tonnes / Acme,waste,100",
        lanes="from,to,km / Acme,Near,10 / Acme,Far,30",
    )
    hazplan.solve(study)
    for package in ("flows", "hazplan"):
        shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("examples")
        )
    for name, text in TOY.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert "The longest haul is 10 km.\n\nStored as analysis 1." in done.stdout
    page = (study / "results" / "report.html").read_text("utf-8")
    for part in ("How far does it go?", "10.0 km from ", "color: teal"):
        assert part in page
    assert "Acme" not in page

    # A version without that analysis says so, and still reports the run.
    with pytest.raises(hazplan.InputError, match="`hazplan hauls`, which this version does not"):
        hazplan.load_analysis(study)
    assert "How far does it go?" not in hazplan.report(study).read_text("utf-8")
