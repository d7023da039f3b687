"""A study's tables with blank keys and overrides resolved, and the network that follows.

Each table has one row for each case, and `row` is the row of the file that applies.
"""

import numpy as np
import pandas as pd

from geodata.arrays import Bools
from geodata.region.settings import Rail
from geodata.roads.osm_tags import RAIL, ROAD
from planner.modes import is_by_road
from planner.study.columns import PLANT_COLUMNS, TABLES
from planner.study.frame import Column, Frame
from planner.study.study import Study, cached_per_study

WHEN = ["period", "scenario"]
NODE = ["site", "material"]
HAUL_RATES = ("haul_cost", "haul_co2", "haul_env_cost")  # per tonne-km


@cached_per_study
def scenarios(study: Study) -> Frame:
    """Return the scenarios, or else one certain scenario, which is named ""."""
    if len(listed := study.written["scenarios"]):
        return listed
    certain = Frame({"scenario": np.array([""], dtype=object)})
    return certain.assign(probability=1.0, supply_factor=1.0, haul_cost_factor=1.0)


def probabilities(study: Study) -> pd.Series:
    """Return the probabilities, indexed by scenario."""
    return scenarios(study).to_pandas().set_index("scenario")["probability"]


def periods(study: Study) -> Frame:
    """Return the periods' numbers, from 1."""
    return Frame({"period": np.arange(1, study.settings.periods + 1)})


@cached_per_study
def supply(study: Study) -> Frame:
    """Return the tonnes by site, material, period and scenario, with growth applied."""
    rows, cases = study.written["supply"], scenarios(study)
    rate = np.where(_blank(rows["growth"]), study.settings.growth, rows["growth"])
    rate = np.where(_blank(rows["period"]), rate, 0)
    rows = rows.assign(scaled=rows["scenario"] == "", rate=rate)
    rows = _resolve(rows, "supply", periods(study), cases[["scenario"]])
    factor = np.where(rows["scaled"], rows.lookup(cases, ["scenario"], "supply_factor"), 1)
    growth = (1.0 + rows["rate"]) ** np.maximum(rows["period"] - rows["base_period"], 0)
    tonnes = rows["tonnes"] * factor * growth
    return rows.drop("scaled", "rate").assign(tonnes=tonnes, growth=np.nan)


def supply_ties(study: Study) -> Frame:
    """Return pairs of a row for a period and a row for a scenario, where no row names both."""
    rows = study.written["supply"].drop("tonnes", "growth", "pickups", "base_period")
    dated, named = ~_blank(rows["period"]), ~_blank(rows["scenario"])
    by_scenario = rows[named & ~dated].drop("period").rename({"row": "other_row"})
    ties = rows[dated & ~named].drop("scenario").merge(by_scenario)
    return ties[~ties.isin(rows[dated & named], ["site", "material", *WHEN])]


@cached_per_study
def facilities(study: Study) -> Frame:
    """Return the facilities, with their technology's value wherever they give none."""
    rows, kinds = study.written["facilities"], study.written["technologies"]
    last = np.where(_blank(rows["last_period"]), study.settings.periods, rows["last_period"])
    rows = rows.assign(first_period=rows["first_period"].astype(int), last_period=last.astype(int))
    return _inheriting(rows, kinds, "technology", [column.name for column in PLANT_COLUMNS])


def is_timed(study: Study) -> bool:
    """Whether what stands can differ from one period to the next."""
    rows = study.written["facilities"]
    is_brief = (rows["first_period"] > 1) | (rows["last_period"] < study.settings.periods)
    return study.settings.phased or bool(is_brief.any())


@cached_per_study
def recipes(study: Study) -> Frame:
    """Return the recipe rows that apply at each facility."""
    places, rows = study.written["facilities"][["site", "technology"]], study.written["recipes"]
    general = rows[rows["site"] == ""].drop("site")
    return Frame.concat(places.merge(rows), places.merge(general)).distinct(TABLES["recipes"].key)


def products(recipe_rows: Frame) -> Frame:
    """Repeat each recipe row for each `material` that it makes: its output, then any rest."""
    made = Frame.concat(*(recipe_rows.assign(material=recipe_rows[c]) for c in ("output", "rest")))
    return made[~_blank(made["material"])]


@cached_per_study
def storage(study: Study) -> Frame:
    """Return the room for stock by site, material and period."""
    rows = _resolve(study.written["storage"], "storage", periods(study))
    first = np.where(rows["period"] == 1, rows["initial"], 0)
    initial = rows.totals(["site", "material"], first)
    final_max = np.where(_blank(rows["final_max"]), initial, rows["final_max"])
    is_last = rows["period"] == study.settings.periods
    return rows.assign(initial=first, final_max=np.where(is_last, final_max, np.inf))


@cached_per_study
def markets(study: Study) -> Frame:
    """Return the markets by site, material, direction and period."""
    return _resolve(study.written["markets"], "markets", periods(study))


@cached_per_study
def producers(study: Study) -> Frame:
    """Return each site and material that is supplied, made or bought there."""
    supply, markets = study.written["supply"], study.written["markets"]
    buying = markets[markets["direction"] == "buy"]
    return nodes(supply, products(recipes(study)), buying)


@cached_per_study
def origins(study: Study) -> Frame:
    """Return each site and material that can be shipped from there."""
    stores = storage(study)
    return nodes(producers(study), stores[stores["initial"] > 0])


@cached_per_study
def destinations(study: Study) -> Frame:
    """Return each site and material that is processed there, or has a `sell` row there."""
    markets = study.written["markets"]
    selling = markets[(markets["direction"] == "sell") & (markets["site"] != "")]
    return nodes(recipes(study).rename({"input": "material"}), selling)


@cached_per_study
def hauls(study: Study) -> Frame:
    """Return every from, to and material for which a lane would be of use."""
    starts = origins(study).rename({"site": "from"})
    ends = destinations(study).rename({"site": "to"})
    pairs = starts.merge(ends)[["from", "to", "material"]]
    return pairs[np.flatnonzero(pairs["from"] != pairs["to"])]


@cached_per_study
def lanes(study: Study) -> Frame:
    """Return the lanes that serve the study's `hauls`."""
    return lanes_for(study, hauls(study))


@cached_per_study
def unlisted_hauls(study: Study) -> Frame:
    """Return the hauls between sites that have no row by road in `lanes`."""
    listed = study.written["lanes"]
    return hauls(study)[~hauls(study).isin(listed[is_by_road(listed)], ["from", "to"])]


@cached_per_study
def small_sources(study: Study) -> Frame:
    """Return each site, material, period and scenario with too few tonnes for a wagon.

    The tonnes are the supply and the initial stock. A period that has none is judged by the
    largest before it, since stock may be left from that. `gains` marks the sites that can also make
    or buy the material, and may send that much by rail.
    """
    when, stores, markets = periods(study), storage(study), study.written["markets"]
    futures = scenarios(study)[["scenario"]]
    stock = stores.assign(tonnes=stores["initial"]).merge(futures)
    given = Frame.concat(supply(study), stock).sum([*NODE, *WHEN], "tonnes")
    given = given[given["tonnes"] > 0]
    wagon_t = study.settings.rail.payload_t if study.settings.rail else 0
    large = given[given["tonnes"] >= wagon_t * (1 - 1e-9)]
    rows = nodes(given).merge(when).merge(futures)
    latest_first = large[np.argsort(-large["period"], kind="stable")]
    was_large = rows["period"] > rows.lookup(latest_first, [*NODE, "scenario"], "period")
    may_hold_more = was_large & ~rows.isin(given, [*NODE, *WHEN])
    rows = rows[~rows.isin(large, [*NODE, *WHEN]) & ~may_hold_more & (wagon_t > 0)]
    gaining = nodes(products(recipes(study)), markets[markets["direction"] == "buy"])
    return rows.assign(gains=rows.isin(gaining, NODE))


def needs_wagons(study: Study, lanes: Frame | pd.DataFrame) -> Bools:
    """Mark the lanes that are closed to a source with less than a wagon's load."""
    if study.settings.rail is None:
        return np.zeros(len(lanes), dtype=bool)
    return np.asarray(lanes["mode"] == RAIL, dtype=bool)


def dependable_lanes(study: Study) -> Frame:
    """Return the `lanes`, less those by rail from a source that at times cannot fill a wagon."""
    rows = lanes(study)
    if not (by_rail := needs_wagons(study, rows)).any():
        return rows
    return rows[~(by_rail & rows.rename({"from": "site"}).isin(small_sources(study), NODE))]


def railway(study: Study) -> Rail | None:
    """Return `[rail]` if routes by rail are computed, which takes a region and a station."""
    has_station = (study.written["sites"]["rail"] != "").any()
    return study.settings.rail if study.settings.region and has_station else None


def hauls_to_route(study: Study) -> pd.DataFrame:
    """Return each haul with each `mode` by which its lanes are computed, and its material's row."""
    wanted = unlisted_hauls(study).assign(mode=ROAD)
    if railway(study):
        listed = study.written["lanes"]
        is_listed = hauls(study).isin(listed[listed["mode"] == RAIL], ["from", "to"])
        wanted = Frame.concat(wanted, hauls(study)[~is_listed].assign(mode=RAIL))
    return wanted.to_pandas().merge(study.materials)


@cached_per_study
def shipments(study: Study) -> Frame:
    """Return the observed tonnes by from, to, material and mode, where there are any."""
    rows, key = study.written["shipments"], list(TABLES["shipments"].key)
    rows = rows[rows["tonnes"] > 0]
    return rows.assign(tonnes=rows.totals(key, rows["tonnes"])).distinct(key)


@cached_per_study
def trades(study: Study) -> Frame:
    """Return the markets at each site that can use them. `market_site` is as written."""
    rows = markets(study)
    rows, anywhere = rows.assign(market_site=rows["site"]), rows["site"] == ""
    return Frame.concat(rows[~anywhere], rows[anywhere].drop("site").merge(producers(study)))


def nodes(*frames: Frame) -> Frame:
    """Return each site and material that any of the frames has."""
    return Frame.concat(*(frame[NODE] for frame in frames)).distinct()


def lanes_for(study: Study, hauls: Frame) -> Frame:
    """Return the lanes for `hauls` (from, to, material), with the railway's or material's rates."""
    rows, hauls = study.written["lanes"], hauls[["from", "to", "material"]]
    general = rows[rows["material"] == ""].drop("material")
    rows = Frame.concat(hauls.merge(rows), hauls.merge(general)).distinct(TABLES["lanes"].key)
    if rail := study.settings.rail:
        rates = {name: np.array([getattr(rail, name)], dtype=float) for name in HAUL_RATES}
        by_mode = Frame(rates).assign(mode=RAIL)
        rows = rows.assign(
            **{
                name: np.where(_blank(rows[name]), rows.lookup(by_mode, ["mode"], name), rows[name])
                for name in HAUL_RATES
            }
        )
    rows = _inheriting(rows, study.written["materials"], "material", ["hazard", *HAUL_RATES])
    return rows.assign(people=np.nan_to_num(rows["people"]))


def _blank(cells: Column) -> Bools:
    return np.asarray(cells == "" if cells.dtype == object else np.isnan(cells))


def _inheriting(rows: Frame, parents: Frame, key: str, columns: list[str]) -> Frame:
    """Fill each blank cell of these columns with the value in the row's parent."""
    parent = parents[columns][rows.find(parents, [key])]
    return rows.assign(**{c: np.where(_blank(rows[c]), parent[c], rows[c]) for c in columns})


def _resolve(rows: Frame, table: str, *domains: Frame) -> Frame:
    """Repeat each row over the `domains` it leaves blank, and keep the most specific."""
    rows = rows.assign(blanks=0)
    for domain in domains:
        (column,) = domain
        blank = _blank(rows[column])
        spread = rows[blank].drop(column).merge(domain)
        rows = Frame.concat(rows[~blank], spread.assign(blanks=spread["blanks"] + 1))
    rows = rows[np.argsort(rows["blanks"], kind="stable")].distinct(TABLES[table].key)
    rows = rows.drop("blanks").assign(period=rows["period"].astype(int))
    return rows[np.lexsort([rows["period"], rows["row"]])]
