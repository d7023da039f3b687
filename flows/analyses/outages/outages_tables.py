"""The tables of `outages`."""

from flows.analysis_registry import AnalysisKind
from warehouse.tables.table import Layouts, big_integer, boolean, geometry, layout, number, text

_OUTAGE = big_integer("outage", "The outage's number. In each table, the worst comes first.")
_PLACE = text("place", "The nearest town or village. Empty if the road file names none nearby.")
_RESIDENTS = "The counted residents within the region's `band_m` of"
_EFFECTS = (
    big_integer("period", "The period in which most is stranded, or the one that was named."),
    text("scenario", "The scenario in which most is stranded. Empty if the study has none."),
    number("tonnes", "What usually arrives there, or passes over it, in the time of the outage."),
    number("stranded_t", "The tonnes that are left undealt with, after free storage is used."),
    number("usual_shortfall_t", "The part of those that is left even without an outage."),
    number("added_t", "The most that it adds to the usual shortfall, in any period and scenario."),
    big_integer("added_period", "The period in which it adds that."),
    text("added_scenario", "The scenario in which it adds that."),
    number("stored_t", "The further tonnes that go into storage."),
    number("cost_change", "The change in cost, not discounted. Stranded waste costs nothing."),
    number("risk_change", "The change in risk. Stranded waste adds none."),
    number("risk_change_share", "That change as a share of the usual risk of the same time."),
)

_LAYOUTS: Layouts = {
    "sites": layout(
        "The loss of all facilities at one site, and of its terminal.",
        _OUTAGE,
        text("site", "The site."),
        boolean("is_terminal", "Whether loads usually change there between a truck and a train."),
        *_EFFECTS,
    ),
    "roads": layout(
        "The loss of one bridge, tunnel or ferry, in both directions.",
        _OUTAGE,
        text(
            "name",
            "The name or number of its road or line, or else a phrase such as Unnamed bridge.",
        ),
        text("kind", "bridge, tunnel, ferry, railway bridge or railway tunnel."),
        _PLACE,
        number("lon", "The longitude of a point on it. On a road, a closure there does the same."),
        number("lat", "The latitude of that point."),
        *_EFFECTS,
        geometry("That point."),
    ),
    "event": layout(
        "The loss of all sites, roads and tracks in a layer.",
        _OUTAGE,
        text("name", "The name of the layer's file."),
        big_integer("terminals", "How many terminals it takes out."),
        number("closed_km", "The length of the roads in it."),
        number("closed_track_km", "The length of the railway tracks in its areas."),
        *_EFFECTS,
        geometry("The layer's features."),
    ),
    "stranded": layout(
        "A material that is stranded or stored at a site. Other sites might do as well, unless it "
        "is cut off.",
        _OUTAGE,
        text("site", "Where it arises, is made or is stored."),
        text("material", "The material."),
        number("stranded_t", "The tonnes that are left undealt with."),
        number("stored_t", "The further tonnes that go into storage."),
        boolean("is_cut_off", "Whether closures leave it no way to any site that takes it."),
    ),
    "intake": layout(
        "A facility or a market that an outage takes or cuts off, or whose intake it changes.",
        _OUTAGE,
        text("site", "The site."),
        text("technology", "The facility's technology. Empty for what is sold there."),
        number("change_t", "The change in the tonnes that it takes."),
        boolean("is_out", "Whether the outage takes it."),
        boolean("is_cut_off", "Whether closures keep most of its possible senders from it."),
    ),
    "detours": layout(
        "All the roads on which an outage puts more trucks, or all those on which it puts fewer.",
        _OUTAGE,
        text("trucks", "more or fewer."),
        number("km", "Their length."),
        number("residents", f"{_RESIDENTS} them, each once."),
        geometry("Their lines."),
    ),
    "tracks": layout(
        "All the tracks on which an outage puts more waste, or all those on which it puts less.",
        _OUTAGE,
        text("trains", "more or fewer."),
        number("km", "Their length."),
        number("residents", f"{_RESIDENTS} them, each once."),
        geometry("Their lines."),
    ),
    "streets": layout(
        "A street on which an outage puts more trucks. The most residents times loads come first.",
        _OUTAGE,
        text("name", "Its name or number. Empty for the roads that have none."),
        _PLACE,
        number("km", "The length that gets more trucks."),
        number("loads", "The further truckloads during the outage, at its busiest point."),
        number("residents", f"{_RESIDENTS} that length."),
    ),
}

KIND = AnalysisKind(
    name="outages",
    position=45,
    layouts=_LAYOUTS,
    distinct_by=("share", "period", "event"),
    stands_alone=True,
)
