"""Restates the stored warnings of a run for a report's readers, in their language and units.

A stored warning is English, and tells the study's author what to edit or to type. A report never
quotes one. It knows each warning that bears on the results by a phrase, and gives its own sentence
for it. The others are only counted. Runs of every release are read, so keep old phrases.
"""

import re
from collections.abc import Iterable, Mapping
from functools import cache

from planner.formatting import and_list, exact, percent, quantity, sentences
from planner.language import N_, PLACEHOLDER, _, ngettext, term
from planner.report import wording
from planner.report.report_data import AnalysisSection, ReportData
from planner.study import sample_figures

WITHHELD = "(A sentence is withheld, as it may identify a producer.)"
# How the warning starts that an analysis has come upon a better plan.
BETTER_PLAN_FOUND = "Another plan that was found beats the plan in question"
PARTIAL_RECORDS = N_(
    "The shipments record only some of the producers, so today's hauls are compared with the "
    "model's for those senders alone."
)

_NUMBER = r"\d[\d,]*(?:\.\d+)?"
# What each hole in a stored phrase stands for. Any other is a number.
_HOLES = {"any": r".*?", "site": r".+?", "sites": r".+?(?=\.(?: |$))", "reasons": r".*"}
_UNCHECKED_BANS = N_(
    "The road data cannot hold every ban and barrier, so a route may break one of them."
)
_ODD_ROADS = N_("The road data has gaps or doubtful junctions, so some routes may be wrong.")
_UNCOUNTED = N_("The population data has gaps, so some people are not counted.")
_COUNTED_TWICE = N_("The population data may count some people more than once.")
_LEFT_OUT = N_("Some rows of the data are incomplete, and were left out.")
_NO_TRUCK_LEG = N_("No usable road links some sites to some of the rail terminals.")
_UNCOVERED = N_(
    "The population data does not cover all the land around {sites}, so people are assumed there."
)
_TOURS_LACK_A_FIGURE = N_(
    "Some links lack a driving time or a crash rate, so the tours on them lack that figure."
)
_OTHER_DISTRICTS = N_(
    "The plan keeps to the study’s own cap, which is on other districts than these."
)
_SAID_ELSEWHERE = ""

# These go beside the headline too.
_ALARMS = {
    sample_figures.WARNING: N_(
        "The results rest on sample figures, which the study’s author has not yet replaced or "
        "confirmed."
    ),
    "What-if: {site} fails the study's screening, {any} told to open it. {reasons}": N_(
        "What-if: {site} fails the study’s screening, but is used here all the same. {reasons}"
    ),
    BETTER_PLAN_FOUND + " by {objective}": N_(
        "Another plan that was found beats the plan in question by {objective}. The first search "
        "stopped early enough to leave room for that."
    ),
}
# Only the stored runs of earlier releases have these.
_EARLIER_NOTES = {
    "The population layer does not cover {count} site{any}: {sites}": _UNCOVERED,
    "hours is blank, so tours take no time here": _TOURS_LACK_A_FIGURE,
    "under a cap on other districts than these": _OTHER_DISTRICTS,
    "A tour's cost leaves out the fares": N_("The tours’ cost leaves out the fares."),
    " is read as counts of people, but ": N_(
        "The population data is read as counts of people, but may be a density."
    ),
    "there are homes nearer than that": N_(
        "The setback from homes is measured to the population data’s points, so some homes may be "
        "nearer."
    ),
}
_NOTES = {
    **_ALARMS,
    **_EARLIER_NOTES,
    WITHHELD: N_("Part of a warning is withheld, as it may identify a producer."),
    # The search.
    "The screening rules out ": _SAID_ELSEWHERE,
    "The gap is large beside the differences": N_(
        "The search was too rough to tell these plans well apart, so a closer one may choose other "
        "sites."
    ),
    " cut the search short.": N_("The search was cut short. Each plan’s gap says what is proven."),
    " cut searches short.": N_(
        "Searches were cut short. Each range says what is proven, and some cases may have no "
        "answer."
    ),
    "The time ran out before the cap was priced.": N_(
        "The time ran out before the cap was priced."
    ),
    " ended the search. These are the best tours": N_(
        "The search was cut short. These are the best tours that it found."
    ),
    "Some figures are not settled": N_(
        "Some figures are not settled, because a search stopped too far from the best possible. "
        "Only their ranges are proven."
    ),
    "failed the plan check and is withheld": N_("A plan failed the plan check, and is left out."),
    "divides by were not settled in time": N_(
        "The measures’ ranges were not settled in time, so the weights may be far from those that "
        "were asked for."
    ),
    "The scenarios were not valued": N_(
        "What not knowing the future costs could not be worked out."
    ),
    "What surviving costs is not known": N_(
        "What surviving outages costs is not known, because a search was cut short."
    ),
    "Surviving is tested without the limits on landfills' room (lifetime_capacity) at {sites}": N_(
        "Surviving an outage was tested without the limit on the room at {sites}. An outage may "
        "strand waste once that room is nearly used up."
    ),
    "The study closes {site}, but this run was told to open it.": N_(
        "The study itself rules out {site}, but these plans were told to use it."
    ),
    "No front was found": N_(
        "The trade-off was not found, so sites are counted in the draws only."
    ),
    # The study's own figures.
    "crash_rate is blank, so no crashes": N_(
        "Some links have no crash rate, so no crashes are counted on them."
    ),
    "hours is blank, so hour_cost": N_(
        "Some links have no driving time, so the truck’s time is not paid for on them."
    ),
    " is blank, so the tours there have no figure": _TOURS_LACK_A_FIGURE,
    "may stand here for longer than its life_periods": N_(
        "Some facilities are taken to go on working beyond their given life, without being "
        "replaced."
    ),
    " km from the other sites": N_("A site lies far from all the others, and may be misplaced."),
    "A yield is in tonnes per tonne": N_(
        "A technology gives out far more than it takes in, which may be a mistake in the study."
    ),
    "with no output the input vanishes": N_(
        "Some waste is taken to leave no residue when it is treated or recycled."
    ),
    "with probability 0, this scenario": N_(
        "One possible future has no chance of coming about. The plans cope with it, but its own "
        "figures are not the best possible."
    ),
    ", so nothing is planned for them.": N_(
        "A register gives no amount for some producers, so nothing is planned for their waste."
    ),
    "These senders have other supply too": N_("Some producers’ waste may be counted twice."),
    ", which are left out.": _LEFT_OUT,
    ", which cannot be taken into account": _LEFT_OUT,
    " gives no shape to ": _LEFT_OUT,
    # The roads.
    "So routes may break bans.": _UNCHECKED_BANS,
    ", so routes may break those.": _UNCHECKED_BANS,
    "bans on nodes are missing": _UNCHECKED_BANS,
    "s have gaps there.": _ODD_ROADS,
    " but does not reach it, so routes go round": _ODD_ROADS,
    " where lines cross with no junction": _ODD_ROADS,
    ", so every road is two-way.": N_(
        "The road data marks no one-way streets, so every road is taken to be two-way."
    ),
    " of the roads have no class": N_(
        "Many roads have no class, so routes cannot keep to main roads and driving times are rough."
    ),
    "{count} of {total} sites are over {distance_km} km from a usable road": N_(
        "Sites over {distance_km} from a usable road: {count} of {total}. Their routes start or "
        "end with a straight line."
    ),
    "The straight line from these sites to their road crosses a {any}: {sites}": N_(
        "The way to the road is drawn straight across water or a major road at {sites}."
    ),
    "The road beside these sites is closed to the truck": N_(
        "The road beside some sites is closed to the truck, so a straight line joins them to "
        "another."
    ),
    "only a destination-only road leads to or from": N_(
        "Some sites can be reached only by roads that are closed to through traffic."
    ),
    "no way but a U-turn": N_("Some routes need a U-turn, which the truck may be unable to make."),
    "served through the nearest gateway": N_(
        "Some sites lie beyond the road map, and are served through the nearest gateway."
    ),
    "drives {share}% of its truck-km on back streets": N_(
        "A plan drives {share} of its {truck_km} on back streets, which a haulier would avoid."
    ),
    " closes {length_km} km of road.": N_("The study closes {length_km} of road."),
    " adds {length_km} km to the roads.": N_("The study adds {length_km} to the roads."),
    "was held back, so the last good roads": N_(
        "Newer road or population data was in doubt, so the last good data was used."
    ),
    "It is used all the same.": N_(
        "The road or population data differs greatly from the data before it, and may be faulty."
    ),
    # The railway.
    "No train can run between ": N_("No train can run between some of the sidings and terminals."),
    "stands for a spur that the file lacks": N_(
        "Some sidings or terminals lie away from the track, so a straight line stands for a spur."
    ),
    "so no truck links them to a train": _NO_TRUCK_LEG,
    "no usable road serves these truck legs": _NO_TRUCK_LEG,
    # The people.
    "drives {share}% of its {any}km outside the population layer": N_(
        "A plan runs outside the population data for {share} of the way. Its risk there rests on "
        "an assumption."
    ),
    "lies outside the population layer's coverage": N_(
        "Some routes run beyond the population data, where the number of people is assumed."
    ),
    "does not cover all the land around {any}: {sites}": _UNCOVERED,
    " has no data for ": _UNCOUNTED,
    " people, who are not counted": _UNCOUNTED,
    ", so nobody is counted there": _UNCOUNTED,
    " has no row for ": _UNCOUNTED,
    " has no zone for ": _UNCOUNTED,
    " counted more than once.": _COUNTED_TWICE,
    ", so they may be counted twice.": _COUNTED_TWICE,
    " crowd: too many people": N_("The population data has implausibly many people in places."),
    # The districts.
    "The cap does not protect them.": N_(
        "Some people near the routes or sites live in no district. The cap does not protect them."
    ),
    " people live in {site}, so a single house there": N_(
        "Very few people live in {site}, so a single house there may decide the plan under the cap."
    ),
    "so their risk counts towards no district's cap.": N_(
        "Some links have no course on the map, so their risk counts towards no district’s cap."
    ),
    ", so this plan may break that.": N_(
        "This cap takes the place of the study’s own, so the plan may break that one."
    ),
    ", which is on other districts than these.": _OTHER_DISTRICTS,
    "are taken as one district although they lie apart": N_(
        "Areas of the same name are taken as one district, although they lie apart."
    ),
    "Each of them is counted once, in the smallest shape.": N_(
        "Some districts overlap. Each resident is counted once, in the smallest."
    ),
    " counts more people than live there": N_(
        "In places the data counts more people of a group than live there, so all are taken to be "
        "in it."
    ),
    # The questions.
    "The study has no plan, so today": N_("The study has no plan, so today is shown without one."),
    "The shipments record only some of the producers": PARTIAL_RECORDS,
    "the plan hauls {share}% more waste than the shipments record": N_(
        "The plan hauls {share} more waste than the shipments record, so part of each change from "
        "today is due to that."
    ),
    "the plan hauls {share}% less waste than the shipments record": N_(
        "The plan hauls {share} less waste than the shipments record, so part of each change from "
        "today is due to that."
    ),
    "Today's plants really received about {times} times": N_(
        "Today’s plants really received about {times} times the waste that the study has for them. "
        "If the rest keeps coming, as from outside the region, capacity runs out sooner than is "
        "shown here."
    ),
    "The road file marks no bridges": N_("The road data marks no bridges, so none was taken out."),
    "The rail file marks no bridges": N_(
        "The railway data marks no bridges, so none was taken out."
    ),
    "so no closed road affects the ": N_(
        "The course of some hauls is not known, so no closed road affects them."
    ),
    ", so the event closes no roads.": N_(
        "The study has no road map, so the event closes no roads."
    ),
    "Losing '{site}' strands waste, although {any} It runs out at: {sites}": N_(
        "Losing {site} strands waste, although the plan was made to survive, because room runs out "
        "at {sites}."
    ),
    ", which this sweep leaves as it is.": N_(
        "Some sites or links have a figure of their own for this, which is not varied here."
    ),
    " straight to a buyer is hauled and priced": N_(
        "Tours end at facilities, so what goes straight to a buyer is hauled and priced as in the "
        "plan."
    ),
    "No tour collects a waste of which the plan sends any by rail": N_(
        "No tour collects a waste that goes partly by rail or water. It is hauled and priced as in "
        "the plan."
    ),
    # The screening.
    "There is no exclusion layer.": N_("No land was excluded, as the screening has no such rule."),
    "Homes are the only exclusion": N_(
        "Homes are the only exclusion, so a site may lie on an airport, in a lake or in a park."
    ),
    " excludes none of the land searched.": N_(
        "A rule excludes no land, so its data may be faulty."
    ),
    "setback of 0 m does not keep a site away from": N_(
        "A rule has points or lines but no setback, so it keeps no site away from them."
    ),
    ", so people who live there are not known.": N_(
        "The population data does not cover some sites that pass, so their neighbours are not "
        "known."
    ),
    "these lie in the sea: {sites}": N_(
        "By the road map’s coastline, these lie in the sea: {sites}."
    ),
    "but the proposed sites have only their technology's values": N_(
        "The proposed sites have only general figures, while other candidates have their own."
    ),
}

# A stored reason is a rule's title and a verdict, and may end with advice to the author.
_REASON = re.compile(r"\s*(.+?): ((?:\d|inside).*?\.)(?: Use a population .*?\]\.)?(?= |$)")
_VERDICTS = {
    "{measured_m} m outside.": N_("{rule}: {measured_m} outside."),
    "{measured_ha} ha of clear land; {bound_ha} ha is needed.": N_(
        "{rule}: {measured_ha} of clear land; {bound_ha} is needed."
    ),
    "{measured_m} m away; the most is {bound_m} m.": N_(
        "{rule}: {measured_m} away; the most is {bound_m}."
    ),
    "{measured_m} m away{any}; the setback is {bound_m} m.": N_(
        "{rule}: {measured_m} away; the setback is {bound_m}."
    ),
    "inside{any}; the setback is {bound_m} m.": N_("{rule}: inside; the setback is {bound_m}."),
    "inside": N_("{rule}: inside."),
}
_RULE_TITLES = (N_("Boundary"), N_("Least area"), N_("Usable road"), N_("Homes"))
# The other stored texts that are not the study's own words. `term` translates them.
_STORED_TEXTS = (
    N_("The population layer has no data on this land, so there may be homes on it."),
    N_("© OpenStreetMap contributors, ODbL"),
    N_("Natural Earth (public domain)"),
)


def warnings(report: ReportData) -> list[str]:
    """Return the run's warnings for a reader."""
    return _counted(report.run.warnings, report, {})


def section_warnings(section: AnalysisSection) -> list[str]:
    """Return an analysis's warnings for a reader."""
    return _counted(section.warnings, section.report, _weights(section))


def alarms(report: ReportData, section: AnalysisSection | None = None) -> list[str]:
    """Return the warnings of the run, or of a section, that a reader of the headline must see."""
    texts = section.warnings if section else report.run.warnings
    return _restated(texts, _ALARMS, report, _weights(section) if section else {})


def data_notes(report: ReportData) -> list[str]:
    """Return what else was found in reading the roads and the people, and matters to a reader."""
    notes = _restated(report.layers.notes["text"], _NOTES, report, {})
    return [note for note in notes if note not in (*warnings(report), _(_NOTES[WITHHELD]))]


def nameless_part(sentence: str) -> str:
    """Return the phrase by which a stored sentence is known, if that can hold no site's name."""
    plain = (phrase for phrase in _NOTES if _HOLES.keys().isdisjoint(PLACEHOLDER.findall(phrase)))
    return next((match[0] for phrase in plain if (match := _pattern(phrase).search(sentence))), "")


def screening_reasons(stored: str) -> str:
    """Restate why a site fails the screening."""
    reasons = []
    for title, verdict in _REASON.findall(stored):
        for phrase, text in _VERDICTS.items():
            if match := _pattern(phrase).search(verdict):
                values = {name: _figure(name, hole) for name, hole in match.groupdict().items()}
                reasons.append(_(text, rule=rule_title(title), **values))
                break
    return sentences(*reasons)


def rule_title(stored: str) -> str:
    """Return the title of a screening rule. One that the study gave stays as it is."""
    title = stored.removesuffix(" (no data)")
    shown = term(title) if title in _RULE_TITLES else title
    return shown if title == stored else _("{rule} (no data)", rule=shown)


def _weights(section: AnalysisSection) -> Mapping[str, float]:
    return section.plan.weights if section.analysis.plan else {}


def _counted(texts: Iterable[str], report: ReportData, weights: Mapping[str, float]) -> list[str]:
    """Restate the warnings that bear on the results, and count the others."""
    stored = list(texts)
    others = sum(not any(_pattern(phrase).search(text) for phrase in _NOTES) for text in stored)
    count = ngettext(
        "The study’s author was given {n} technical note, which is not repeated here.",
        "The study’s author was given {n} technical notes, which are not repeated here.",
        others,
    )
    return [*_restated(stored, _NOTES, report, weights), *([count] if others else [])]


def _restated(
    texts: Iterable[str], notes: Mapping[str, str], report: ReportData, weights: Mapping[str, float]
) -> list[str]:
    def value(name: str, hole: str) -> str:
        if name in ("site", "sites"):
            return _site_names(hole, report)
        if name == "objective":
            return wording.objective_amount(_number(hole), weights, report.study.settings.currency)
        return screening_reasons(hole) if name == "reasons" else _figure(name, hole)

    restated = (
        _(message, **{name: value(name, hole) for name, hole in match.groupdict().items()}).strip()
        for text in texts
        for phrase, message in notes.items()
        if message and (match := _pattern(phrase).search(text))
    )
    return list(dict.fromkeys(restated))


@cache
def _pattern(phrase: str) -> re.Pattern[str]:
    """Return the pattern of a stored phrase, with a named group for each hole but `any`."""
    first, *parts = PLACEHOLDER.split(phrase)
    pattern = re.escape(first)
    for name, literal in zip(parts[::2], parts[1::2], strict=True):
        hole = _HOLES.get(name, _NUMBER)
        pattern += (hole if name == "any" else f"(?P<{name}>{hole})") + re.escape(literal)
    return re.compile(pattern)


def _number(english: str) -> float:
    return float(english.replace(",", ""))


def _figure(name: str, english: str) -> str:
    """Format a stored number, whose hole is named for its unit."""
    number, unit = _number(english), name.partition("_")[2]
    if name == "share":
        return percent(number / 100)
    return quantity(number, unit, exact) if unit else exact(number)


def _site_names(listed: str, report: ReportData) -> str:
    """Name the sites of a stored list, which has their ids and may end with `and 3 more`."""
    listed, *rest = re.split(r" and ([\d,]+) more$", listed)
    labels, names = report.sites["label"], []
    for item in re.sub(r" \('[^']*'\)", "", listed).split(", "):
        site, colon, technology = item.strip("'").partition(":")
        names.append(labels.get(site, site) + (colon and f" ({technology})"))
    more = [ngettext("{n} more", "{n} more", _number(count)) for count in rest[:1]]
    return and_list([*names, *more])
