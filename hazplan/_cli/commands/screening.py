"""`screen`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from geodata.inputs.download_cache import DownloadCache
from geodata.messages import counted, listing
from hazplan._cli.grammar import Commands, Given, Group, add_json, results_of
from hazplan._cli.json_text import analysis_json
from planner.formatting import fixed, plain_figure, text_table

if TYPE_CHECKING:
    from planner.results import Analysis


class _Setbacks(argparse.Action):
    """Collects `name=metres`. A file's name may hold commas and equals signs of its own."""

    def __call__(self, _: Any, namespace: Any, text: Any, flag: str | None = None) -> None:
        name, _, number = text.rpartition("=")
        known = getattr(namespace, self.dest, {})
        if name in known:
            raise argparse.ArgumentError(self, f"{name} is given twice")
        try:
            setattr(namespace, self.dest, {**known, name: float(number if name else "")})
        except ValueError:
            message = f"'{text}' is not {self.metavar}. End it with the metres, like =300"
            raise argparse.ArgumentError(self, message) from None


def add_commands(commands: Commands) -> None:
    """Declare them."""
    text = "test the candidate sites against setbacks, and propose new ones"
    parser = commands.add(Group.PLAN, "screen", text, _show)
    add = parser.add_argument
    add("--out", metavar="FILE.csv", help="write the proposed sites as rows of sites")
    add("--facilities-out", metavar="FILE.csv", help="write their rows of facilities")
    text = "add the proposals to the study's CSV tables, and close the candidates that fail"
    add("--update", action="store_true", help=text)
    add("--map-out", metavar="FILE.gpkg", help="write the land and the sites for a GIS")
    add_json(parser)
    add = parser.add_argument_group("for a trial, over the study's [screening]").add_argument
    text = "screen for this technology; repeatable [all that have a candidate]"
    add("--technology", dest="technologies", action="append", metavar="T", help=text)
    text = "keep this many metres from a further layer; repeatable"
    add("--exclude", action=_Setbacks, metavar="FILE=M", help=text)
    text = "another setback for one of the study's exclusions; repeatable"
    add("--setback", dest="setbacks", action=_Setbacks, metavar="NAME=M", help=text)
    add("--homes-m", type=float, metavar="M", help="the setback from the population layer's zones")
    add("--min-people-per-km2", type=float, metavar="N", help="sparser zones are not homes [0]")
    add("--boundary", metavar="FILE", help="the polygons that a site must lie in")
    add("--min-area-ha", type=float, metavar="HA", help="the least clear land in one piece [0]")
    add("--max-road-m", type=float, metavar="M", help="the farthest from a road [max_snap_m]")
    add("--proposals", type=int, metavar="N", help="the most sites to propose [5]")
    add("--spacing-m", type=float, metavar="M", help="the least distance between sites [1000]")


def _show(analysis: Analysis, given: Given) -> str:
    """The land, the verdicts, the proposals, and what to do with them."""
    if given.get("json"):
        return analysis_json(analysis)
    parts = _land(analysis), _candidates(analysis), _proposals(analysis), _next(analysis, given)
    return "\n\n".join(filter(None, map("\n".join, parts)))


def _km2(value: float) -> str:
    """To the hectare, as a sliver between two buffers is no land."""
    return plain_figure(round(value, 2))


def _land(analysis: Analysis) -> Iterator[str]:
    km2 = analysis.tables["land"].set_index("land")["area_km2"]
    yield (
        f"Screening for {listing(analysis.options['technologies'])}: {_km2(km2['left'])} of "
        f"the {_km2(km2['searched'])} km2 searched meet every rule."
    )
    rules = analysis.tables["rules"].query("kind != 'boundary'")
    rows = [[f"{r.bound:,.10g} {r.unit}", _km2(r.excluded_km2), r.rule] for r in rules.itertuples()]
    if rows:
        yield text_table(["limit", "excludes km2", "rule"], rows)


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
        yield text_table(["lon", "lat", "clear ha", "road m", "site"], rows)


def _next(analysis: Analysis, given: Given) -> Iterator[str]:
    from flows.analyses.screen.screen_output_files import (
        can_update,
        manual_steps,
        study_table_files,
    )
    from planner.study.reader import read_study

    new, rejected = analysis.tables["proposals"], analysis.tables["candidates"].query("not passed")
    files = [str(given[key]) for key in ("out", "facilities_out", "map_out") if key in given]
    downloads = DownloadCache(results_of(given) / "downloads", ask_again=False)
    own = study_table_files(study := read_study(given["study"], downloads=downloads))
    if given.get("update") and can_update(own):
        added, closed = counted(len(new), "site"), counted(len(rejected), "candidate")
        files = [str(text_table.file) for text_table in own.values()]
        if "map_out" in given:
            files.append(str(given["map_out"]))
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
        for number, step in enumerate(manual_steps(study, analysis, own), start=1):
            yield f"\n{number}. {step}"
    if len(new) and not given.keys() & {"out", "facilities_out"}:
        yield "\n--out and --facilities-out write the new rows to CSV files of their own."
