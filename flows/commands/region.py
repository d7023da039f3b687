"""`refresh` and `routes`."""

from flows.commands.grammar import Command, Commands, Given, wrote


def add_commands(commands: Commands) -> None:
    """Declare them."""
    text = "bring roads, people and routes in the warehouse up to date"
    commands.add("refresh", text, Command("region:refresh", _show_refresh))
    routes = commands.add("routes", "write the computed lanes", Command("region:routes", wrote))
    routes.add_argument("--out", metavar="FILE", required=True, help=".csv, or .gpkg with lines")


def _show_refresh(_: None, given: Given) -> str:

    from flows.region.messages import news_of
    from planner.study.folders import results_folder, study_folder

    folder = results_folder(given["study"], given.get("results"))
    news = news_of(folder, study_folder(given["study"]))
    return f"The warehouse in {folder} is up to date. {news}".rstrip()
