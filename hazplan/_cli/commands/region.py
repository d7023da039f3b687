"""`refresh` and `routes`."""

from hazplan._cli.grammar import Commands, Given, Group, results_of, wrote
from planner.study.folders import study_folder


def add_commands(commands: Commands) -> None:
    """Declare them."""
    text = "bring roads, people and routes in the warehouse up to date"
    commands.add(Group.REGION, "refresh", text, _show_refresh)
    routes = commands.add(Group.REGION, "routes", "write the computed lanes", wrote)
    routes.add_argument("--out", metavar="FILE", required=True, help=".csv, or .gpkg with lines")


def _show_refresh(_: None, given: Given) -> str:
    from flows.steps.region.refresh import refresh_summary

    folder = results_of(given)
    news = refresh_summary(folder, study_folder(given["study"]))
    return f"The warehouse in {folder} is up to date. {news}".rstrip()
