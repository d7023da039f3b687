"""The largest study and model. A model's size is counted before anything of it is built."""

from collections import Counter
from math import inf

from geodata.inputs import limits
from geodata.inputs.limits import Limit
from geodata.messages import counted
from planner.study.frame import rows_of
from planner.study.possible_flows import PossibleFlows
from planner.study.settings import FILE_NAME
from planner.study.study import Study

_MERGE = "Merge rows that are alike, or split the study."
_SHRINK = "Use fewer periods, scenarios, routes or candidates, or merge sources that lie together."
TABLE_ROWS = {
    name: Limit(most, "rows", name, _MERGE)
    for name, most in {
        "sites": 250_000,
        "facilities": 250_000,
        "rules": 100_000,
        "materials": 10_000,
        "technologies": 10_000,
        "scenarios": 10_000,
    }.items()
}
PLANT_RECIPES = Limit(2_000_000, "recipes", "all facilities together", _SHRINK)
HAULS = Limit(20_000_000, "hauls", "a study", _SHRINK, bytes_each=80)
VARIABLES = Limit(20_000_000, "variables", "a model", _SHRINK, bytes_each=400)
PHASE_TERMS = Limit(100_000_000, "terms", "a phased model", "Use fewer periods.", bytes_each=40)
RULE_TERMS = Limit(
    100_000_000, "terms", "all rules together", "Use fewer rules, or narrower ones.", bytes_each=40
)


def require_rows(table: str, rows: int, file: str) -> None:
    """Refuse a table with too many rows."""
    TABLE_ROWS.get(table, limits.ROWS).require(rows, file)


def cases(study: Study) -> int:
    """How often the model repeats: periods times scenarios."""
    return study.settings.periods * max(len(study.scenarios), 1)


def require_modest_model(reach: PossibleFlows) -> None:
    """Refuse a study that would expand past the limits. Each count makes the next one safe."""
    study, tables = reach.study, reach.tables
    general = Counter(tables["recipes"]["technology"][tables["recipes"]["site"] == ""])
    recipes = sum(general[name] for name in tables["facilities"]["technology"])
    found = f"The study is too large: its facilities have {recipes:,} recipes in all."
    PLANT_RECIPES.require(recipes, study.names.label("facilities"), found)
    parts = variables_per_case(reach)
    total, (largest, count) = parts.total() * cases(study), parts.most_common(1)[0]
    found = (
        f"The study is too large: its model would have about {total:,} variables, from "
        f"{counted(study.settings.periods, 'period')} x "
        f"{counted(max(len(study.scenarios), 1), 'scenario')} x "
        f"{parts.total():,} in each, of which {count:,} are for {largest}."
    )
    VARIABLES.require(total, FILE_NAME, found)
    filling = (tables[name]["lifetime_capacity"] < inf for name in ("technologies", "facilities"))
    if study.settings.phased and any(own.any() for own in filling):
        found = "The study is too large: lifetime_capacity adds up all the periods before each."
        terms = parts["facilities"] * cases(study) * study.settings.periods
        PHASE_TERMS.require(terms, FILE_NAME, found)
    hauls = _hauls(reach)
    found = f"The study is too large: its materials could move between sites in {hauls:,} ways."
    HAULS.require(hauls, FILE_NAME, found)


def variables_per_case(reach: PossibleFlows) -> Counter[str]:
    """About how many variables each period of each scenario has, by what they are for.

    Supply and rules are no variables, but they repeat and take room as those do.
    """
    study, tables, lanes = reach.study, reach.tables, 0
    for _, _, materials in reach.listed_lanes():
        if (lanes := lanes + len(materials)) > VARIABLES.most:
            break
    if study.settings.region:
        lanes += _hauls(reach)  # Each has one route at least. Only a refresh shows how many more.
    markets = {(direction, market.site, market.material) for direction, market in reach.markets}
    return Counter(
        {
            "lanes": lanes,
            "facilities": sum(max(len(plant.recipes), 1) for plant in reach.plants),
            "supply": len(set(rows_of(tables["supply"], "site", "material"))),
            "storage": len(set(rows_of(tables["storage"], "site", "material"))),
            "markets": sum(
                1 if site else len(reach.producers.get(m, ())) for _, site, m in markets
            ),
            "materials": len(study.materials),
            "rules": len(set(rows_of(tables["rules"], "what", "site", "material", "technology"))),
        }
    )


def _hauls(reach: PossibleFlows) -> int:
    """The pairs of sites, once for each material that could move from one to the other."""
    takers = Counter(material for materials in reach.takes.values() for material in materials)
    return sum(
        takers[material] - (material in reach.takes[site])
        for site, materials in reach.sends.items()
        for material in materials
    )
