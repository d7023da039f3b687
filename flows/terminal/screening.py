"""A screening as the command line prints it."""

from collections.abc import Iterator

from flows.commands.grammar import Given
from flows.screening.own_tables import can_update, own_tables, steps
from flows.terminal.layout import figure, fixed, table
from geodata.inputs.notes import counted
from geodata.inputs.problems import listing
from planner.results import Analysis
from planner.study.folders import study_folder
from planner.study.reader import read_study


def as_text(analysis: Analysis, given: Given) -> str:
    """The land, the verdicts, the proposals, and what to do with them."""
    parts = _land(analysis), _candidates(analysis), _proposals(analysis), _next(analysis, given)
    return "\n\n".join(filter(None, map("\n".join, parts)))


def _km2(value: float) -> str:
    """To the hectare, as a sliver between two buffers is no land."""
    return figure(round(value, 2))


def _land(analysis: Analysis) -> Iterator[str]:
    km2 = analysis.tables["land"].set_index("land")["area_km2"]
    yield (
        f"Screening for {listing(analysis.options['technologies'])}: {_km2(km2['left'])} of "
        f"the {_km2(km2['searched'])} km2 searched meet every rule."
    )
    rules = analysis.tables["rules"].query("kind != 'boundary'")
    rows = [[f"{r.bound:,.10g} {r.unit}", _km2(r.excluded_km2), r.rule] for r in rules.itertuples()]
    if rows:
        yield table(["limit", "excludes km2", "rule"], rows)


def _candidates(analysis: Analysis) -> Iterator[str]:
    sites, checks = analysis.tables["candidates"], analysis.tables["checks"]
    if sites.empty:
        yield "The study has no candidate to test."
        return
    passing = sites["site"][sites["passed"]]
    names = f": {listing(passing, most=20)}" if len(passing) else ""
    yield f"Candidates that pass, {len(passing):,} of {len(sites):,}{names}."
    for site in sites[~sites["passed"]].itertuples():
        yield f"{site.site}{f' ({site.name})' if site.name else ''} fails screening."
        reasons = checks["reason"][(checks["site"] == site.site) & ~checks["passed"]]
        yield from (f"  {reason}" for reason in reasons)


def _proposals(analysis: Analysis) -> Iterator[str]:
    if len(sites := analysis.tables["proposals"]):
        yield f"{counted(len(sites), 'new site')} proposed:"
        rows = [
            [f"{r.lon:.6f}", f"{r.lat:.6f}", fixed(r.area_ha), fixed(r.road_m), r.site]
            for r in sites.itertuples()
        ]
        yield table(["lon", "lat", "clear ha", "road m", "site"], rows)


def _next(analysis: Analysis, given: Given) -> Iterator[str]:
    new, rejected = analysis.tables["proposals"], analysis.tables["candidates"].query("not passed")
    files = [str(given[key]) for key in ("out", "facilities_out", "map_out") if key in given]
    folder = study_folder(given["study"])
    own = own_tables(folder)
    if given.get("update") and can_update(own):
        added, closed = counted(len(new), "site"), counted(len(rejected), "candidate")
        files = [str(table.file) for table in own.values()] + files[-1:] * ("map_out" in given)
        yield f"Added {added} to the study and closed {closed}. Wrote {listing(files)}."
        return
    if files:
        yield f"Wrote {listing(files)}."
    if not (len(new) or len(rejected)):
        return
    if can_update(own):
        yield (
            "The study is unchanged, so a plan may still build on a site that fails. To add the "
            "new sites and close those that fail, give --update."
        )
    else:
        yield "The study is unchanged. To take this screening into it:"
        for number, step in enumerate(steps(read_study(folder), analysis, own), start=1):
            yield f"\n{number}. {step}"
    if len(new) and not given.keys() & {"out", "facilities_out"}:
        yield "\n--out and --facilities-out write the new rows to CSV files of their own."
