"""Where each material can arise and where it can go, before any lane is known."""

import numpy as np

from planner.study import expand
from planner.study.frame import Frame
from planner.study.study import Study, derived

NODE = ["site", "material"]


@derived
def producers(study: Study) -> Frame:
    """Sites that supply, make or buy a material."""
    supply, markets = study.written["supply"], study.written["markets"]
    buying = markets[markets["direction"] == "buy"]
    return nodes(supply, expand.products(expand.recipes(study)), buying)


@derived
def origins(study: Study) -> Frame:
    """Sites from which a material can be shipped."""
    stores = expand.storage(study)
    return nodes(producers(study), stores[stores["initial"] > 0])


@derived
def destinations(study: Study) -> Frame:
    """Sites that process a material or have their own `sell` row for it."""
    markets = study.written["markets"]
    selling = markets[(markets["direction"] == "sell") & (markets["site"] != "")]
    return nodes(expand.recipes(study).rename({"input": "material"}), selling)


@derived
def hauls(study: Study) -> Frame:
    """Every from, to and material for which a lane would be of use."""
    starts = origins(study).rename({"site": "from"})
    ends = destinations(study).rename({"site": "to"})
    pairs = starts.merge(ends)[["from", "to", "material"]]
    return pairs[np.flatnonzero(pairs["from"] != pairs["to"])]


@derived
def lanes(study: Study) -> Frame:
    """The lanes that serve those hauls."""
    return expand.lanes(study, hauls(study))


@derived
def unlisted_hauls(study: Study) -> Frame:
    """The hauls between sites that have no row in `lanes`."""
    return hauls(study)[~hauls(study).isin(study.written["lanes"], ["from", "to"])]


@derived
def trades(study: Study) -> Frame:
    """Markets by period at each site where they can be used. `market_site` is as written."""
    markets = expand.markets(study)
    markets, anywhere = markets.assign(market_site=markets["site"]), markets["site"] == ""
    return Frame.concat(markets[~anywhere], markets[anywhere].drop("site").merge(producers(study)))


def nodes(*frames: Frame) -> Frame:
    """Each site and material that any of the frames has."""
    return Frame.concat(*(frame[NODE] for frame in frames)).distinct()
