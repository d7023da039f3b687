"""`report` and `export`."""

from hazplan._cli.grammar import Commands, Group, add_plan, wrote


def add_commands(commands: Commands) -> None:
    """Declare them."""
    report = commands.add(Group.HAND_OVER, "report", "write the report of a run", wrote)
    report.add_argument("--out", metavar="FILE.html", help="[report.html in the results]")
    report.add_argument("--tiles", action="store_true", help="offer an online background map")
    report.add_argument(
        "--analysis",
        dest="analysis_ids",
        type=int,
        action="append",
        metavar="ID",
        help="show just these [the latest answer to each question]",
    )
    text = "write a plan or a run for GIS and spreadsheets"
    export = commands.add(Group.HAND_OVER, "export", text, wrote)
    add = export.add_argument
    add("--out", metavar="FILE", required=True, help=".gpkg, .geojson, .xlsx or .csv")
    add_plan(export, default="all")
    for parser in (report, export):
        parser.add_argument("--run", dest="run_id", type=int, metavar="ID", help="[the latest]")
