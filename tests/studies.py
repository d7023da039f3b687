"""Studies small enough to work out on paper."""

import csv
import textwrap
from pathlib import Path

from flows.project import Project
from planner.solve.jobs import SearchOptions
from planner.solve.planning import find_front, find_plan
from planner.study.reader import read_study

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "hazplan" / "examples"
EXACT = SearchOptions(gap=0)

# 100 t arise at A. Burning them costs only the haul: 1,000 at Near, or 3,000 at Far.
TWO_BURNERS = {
    "sites": "site / A / Near / Far",
    "materials": "material,haul_cost / waste,1",
    "supply": "site,material,tonnes / A,waste,100",
    "technologies": "technology,role / burn,disposal",
    "facilities": "site,technology / Near,burn / Far,burn",
    "recipes": "technology,input / burn,waste",
    "lanes": "from,to,km / A,Near,10 / A,Far,30",
}


def write_study(folder, toml='objectives = ["cost"]', **tables):
    """`TWO_BURNERS` with some tables replaced, or dropped by None. " / " separates rows."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "study.toml").write_text(f"format = 1\n{textwrap.dedent(toml)}\n", "utf-8")
    for name, text in (TWO_BURNERS | tables).items():
        if text is not None:
            (folder / f"{name}.csv").write_text(text.replace(" / ", "\n") + "\n", "utf-8")
    return folder


def make_study(folder, **tables):
    return read_study(write_study(folder, **tables))


def best_plan(study, measure="cost", limits=None, options=EXACT):
    solution = find_plan(
        study, {measure: 1}, limits=limits or {}, options=options, scenario_values=False
    )
    return solution.plans[0]


def front_plans(study, points, options=EXACT):
    return find_front(study, points, limits={}, options=options, scenario_values=False).plans


def built(plan):
    return {f"{row.site}:{row.technology}": row.modules for row in plan.facilities.itertuples()}


def edit_files(folder, changes):
    """Make the changes in the files, as a user who follows the message would."""
    for change in changes:
        path = folder / change.file
        rows = list(csv.DictReader(path.read_text("utf-8").splitlines())) if path.exists() else []
        if change.row is None:
            rows.append(dict(change.cells))
        else:
            rows[change.row - 2].update(change.cells)
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(k for row in rows for k in row)))
            writer.writeheader()
            writer.writerows(rows)


def project_in(results):
    """The project of the study whose folder holds these results."""
    return Project.at(Path(results).parent, results)
