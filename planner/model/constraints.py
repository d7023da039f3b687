"""The model's constraints, with one function for each family.

They come in four groups: material balances, siting, the `rules` table, and caps on districts.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from geodata.arrays import Floats
from geodata.districts.exposure_shares import ExposureShares
from geodata.districts.settings import CAPS, RESIDENT_CAP, Cap
from planner.milp.program import Rows, typical_size
from planner.model.builder import Builder, negated, term
from planner.model.variables import FACILITY, LANE, NODE, STAGE, Variables
from planner.study import expand
from planner.study.columns import RULE_FILTERS, split_names
from planner.study.expand import WHEN
from planner.study.frame import Column, Frame, rows_of
from planner.study.study import Study

Amounts = dict[str, Frame]
_OPERATION = [*FACILITY, *WHEN]
WHOLE_HORIZON = 0  # stands for the period of a rule that adds up all periods
CAP_FAMILIES = {cap: f"district_{cap.column}" for cap in CAPS}


def balance(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Require processed + shipped + sold + closing - made - arrived - bought - opening = supply.

    Closing and opening are stock less shortage. Any unmet tonnes leave as sold ones do.
    """
    leaving = [amounts[name] for name in ("processed", "shipped", "sold", "stored", "owed_before")]
    leaving.append(amounts["unmet"])
    coming = [amounts[name] for name in ("produced", "arrived", "bought", "opening", "owed")]
    nodes = _with_given(v, _nodes(v.given(), *leaving, *coming))
    terms = [*leaving, *map(negated, coming)]
    builder.add_constraints(
        "balance", nodes, NODE, terms, lower=nodes["tonnes"], upper=nodes["tonnes"]
    )


def no_relay(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Require shipped - made - bought - opening stock <= supply, so that no site relays.

    The balance implies this wherever nothing arrives and nothing can be owed. Unmet tonnes count
    as shipped, so that none are left at a site that only received them.
    """
    sent = [amounts["shipped"], amounts["unmet"]]
    senders, receivers = _nodes(*sent), _nodes(amounts["arrived"], amounts["owed"])
    nodes = _with_given(v, senders[senders.isin(receivers, NODE)])
    gained = [negated(amounts[name]) for name in ("produced", "bought", "opening")]
    builder.add_constraints("no_relay", nodes, NODE, [*sent, *gained], upper=nodes["tonnes"])


def wagon_loads(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Require shipped by rail <= made + bought, where the supply is less than a wagon's load.

    A source that can neither make nor buy the material has no such shipments to limit.
    """
    if not (by_rail := expand.needs_wagons(v.study, expand.lanes(v.study))).any():
        return
    sent, small = amounts["shipped"][by_rail[v.shipments["lane"]]], expand.small_sources(v.study)
    terms = [sent, negated(amounts["produced"]), negated(amounts["bought"])]
    builder.add_constraints("wagon_load", small[small.isin(sent, NODE)], NODE, terms, upper=0)


def recovery(builder: Builder, v: Variables, _: Amounts) -> None:
    """Require unrecovered <= (1 - min_recovery) x yield x processed."""
    left = v.unrecovered
    key = [*FACILITY, "input", "output", *WHEN]
    # The physical limit stands alone, so that a diagnosis can lift the regulation.
    for name, rows, share in (
        ("recovery", left, np.ones(len(left))),
        ("min_recovery", left[left["min_recovery"] > 0], 1 - left["min_recovery"]),
    ):
        allowed = term(left, -share * left["yield"], "input_col")
        builder.add_constraints(name, rows, key, [term(left), allowed], upper=0)


def stock_limits(builder: Builder, v: Variables, _: Amounts) -> None:
    """Require closing stock <= capacity, and <= final_max in the last period."""
    for name, column in (("storage_capacity", "capacity"), ("final_stock", "final_max")):
        rows = v.stock[np.isfinite(v.stock[column])]
        builder.add_constraints(name, rows, NODE, [term(rows)], upper=rows[column])


def storage_needs(builder: Builder, v: Variables, _: Amounts) -> None:
    """Require closing stock <= the most there can be x built, for the technology it needs."""
    rows = v.stock[v.stock["needs"] != ""]
    stage = rows.rename({"needs": "technology"}).find(v.stages, STAGE)
    most = np.where(np.isfinite(rows["most_tonnes"]), rows["most_tonnes"], rows["capacity"])
    is_shut = (stage < 0) | (np.isinf(most) & (v.stages["status"][stage] == "closed"))
    rows = rows.assign(most=np.where(is_shut, 0, most), built_col=v.stages["col"][stage])
    rows = rows[np.isfinite(rows["most"])]
    terms = [term(rows), term(rows, -rows["most"], "built_col")]
    builder.add_constraints("storage_needs", rows, NODE, terms, upper=0)


def late_delivery(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Require shortage - the last period's shortage <= sold, since only sales can be late."""
    terms = [amounts["owed"], negated(amounts["owed_before"]), negated(amounts["sold"])]
    builder.add_constraints("late_delivery", v.shortage, NODE, terms, upper=0)


def market_bounds(builder: Builder, v: Variables, _: Amounts) -> None:
    """Require min <= tonnes traded <= max, over all sites where the market names none."""
    markets = expand.markets(v.study).merge(v.when)
    key, terms = ["row", "material", "direction", *WHEN], [term(v.trades)]
    floors, ceilings = markets[markets["min"] > 0], markets[np.isfinite(markets["max"])]
    builder.add_constraints("market_min", floors, key, terms, lower=floors["min"])
    builder.add_constraints("market_max", ceilings, key, terms, upper=ceilings["max"])


def status(builder: Builder, v: Variables, _: Amounts) -> None:
    """Require built = 1 from its first period where open, and built = 0 where closed."""
    opened = v.stages[v.stages["status"] == "open"].distinct(FACILITY)
    closed = v.facilities[v.facilities["status"] == "closed"]
    builder.add_constraints("open", opened, FACILITY, [term(opened)], lower=1)
    builder.add_constraints("closed", closed, FACILITY, [term(closed)], upper=0)


def modules(builder: Builder, v: Variables, _: Amounts) -> None:
    """Require least x built <= modules <= max_modules x built.

    The least is modules_today where open, and otherwise 1. Where only one module is possible, built
    and modules are one variable.
    """
    key = v.dated(FACILITY)
    rows = v.stages[v.stages["most_modules"] > 1].distinct(key)
    count = term(rows, col="modules_col")
    terms = [count, term(rows, -rows["least_modules"])]
    builder.add_constraints("least_modules", rows, key, terms, lower=0)
    terms = [count, term(rows, -rows["most_modules"])]
    builder.add_constraints("most_modules", rows, key, terms, upper=0)


def never_taken_away(builder: Builder, v: Variables, _: Amounts) -> None:
    """In a phased study, require that modules, built and site used never decrease."""
    if not v.study.settings.phased:
        return
    for name, rows, key, col in (
        ("modules_stay", v.stages[v.stages["most_modules"] > 1], STAGE, "modules_col"),
        ("built_stays", v.stages, STAGE, "col"),
        ("site_stays", v.sites, ["site", "period"], "col"),
    ):
        earlier = rows.assign(period=rows["period"] + 1)
        terms = [term(rows, col=col), term(earlier, -1, col)]
        builder.add_constraints(name, rows[rows.isin(earlier, key)], key, terms, lower=0)


def held(builder: Builder, v: Variables, _: Amounts) -> None:
    """Require modules = those of the design in `Study.held`, which an analysis tries out."""
    key = v.dated(FACILITY)
    if v.study.held:
        rows = v.stages[v.stages["status"] == "open"].distinct(key)
        counts = [v.study.held[site, kind].by(at) for site, kind, at in rows_of(rows, *STAGE)]
        terms = [term(rows, col="modules_col")]
        builder.add_constraints("held", rows, key, terms, lower=counts, upper=counts)


def capacity(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Require processed <= capacity x modules, unless one module could take all there is."""
    rows = v.operation[v.operation["capacity"] < v.operation["most_tonnes"]]
    terms = [amounts["processed"], term(rows, -rows["capacity"], "modules_col")]
    builder.add_constraints("capacity", rows, _OPERATION, terms, upper=0)


def lifetime_capacity(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Require processed <= lifetime_capacity x modules: if phased, up to each period."""
    ever = v.operation.totals([*FACILITY, "scenario"], v.operation["most_tonnes"])
    key, taken = v.dated([*FACILITY, "scenario"]), amounts["processed"]
    rows = v.operation[v.operation["lifetime_capacity"] < ever].distinct(key)
    if v.study.settings.phased:
        taken = taken.rename({"period": "taken_in"}).merge(rows[key])
        taken = taken[taken["taken_in"] <= taken["period"]]
    terms = [taken, term(rows, -rows["lifetime_capacity"], "modules_col")]
    builder.add_constraints("lifetime_capacity", rows, key, terms, upper=0)


def only_if_built(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Require processed <= the most input there can be x built."""
    most = v.operation["most_tonnes"]
    most = np.where(np.isinf(most) & (v.operation["status"] == "closed"), 0, most)
    rows = v.operation.assign(most=most)[np.isfinite(most)]
    terms = [amounts["processed"], term(rows, -rows["most"])]
    builder.add_constraints("only_if_built", rows, _OPERATION, terms, upper=0)


def min_throughput(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Require processed in each period >= min_throughput x built."""
    rows = v.operation[v.operation["min_throughput"] > 0]
    terms = [amounts["processed"], term(rows, -rows["min_throughput"])]
    builder.add_constraints("min_throughput", rows, _OPERATION, terms, lower=0)


def site_use(builder: Builder, v: Variables, _: Amounts) -> None:
    """Require built <= site used, where the site has a fixed cost."""
    key = v.dated(FACILITY)
    rows = v.stages[v.stages.isin(v.sites, ["site"])].distinct(key)
    builder.add_constraints("site_use", rows, key, [term(rows), term(v.sites, -1)], upper=0)


def max_technologies(builder: Builder, v: Variables, _: Amounts) -> None:
    """Require that at most max_technologies facilities are built at a site."""
    sites, counts = v.study.written["sites"], v.facilities.assign(count=1).sum(["site"], "count")
    rows = sites[sites["max_technologies"] < sites.lookup(counts, ["site"], "count")]
    builder.add_constraints(
        "max_technologies", rows, ["site"], [term(v.facilities)], upper=rows["max_technologies"]
    )


def groups(builder: Builder, v: Variables, _: Amounts) -> None:
    """Require that at most one facility of a group is built at a site."""
    key = ["site", "group"]
    grouped = v.facilities[v.facilities["group"] != ""]
    competing = grouped[grouped.totals(key, np.ones(len(grouped))) > 1]
    builder.add_constraints("group", competing.distinct(key), key, [term(competing)], upper=1)


def rules(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Require min x base <= the matching amounts <= max x base. The base is 1, or a supply."""
    if v.study.rules.empty:
        return
    sums = amounts | {
        "handled": Frame.concat(amounts["arrived"], amounts["opening"]),
        # What is built is the same at all times, so it is counted once.
        "built": term(v.facilities).assign(period=1, scenario=v.when["scenario"][0]),
    }
    # A debt makes stock negative, so it counts against a least stock. It frees no room, though.
    debts = {"stored": negated(amounts["owed"]), "handled": negated(amounts["owed_before"])}
    matches, owing = _rule_terms(v, sums), _rule_terms(v, debts)
    initial = v.stock[v.stock["initial"] > 0]
    cases = []
    for rule in v.study.rules.itertuples():
        when = _rule_cases(v, rule)
        base, given = np.ones(len(when)), np.zeros(len(when))
        if rule.share_of:
            base = _rule_sums(rule, when, v.supply[v.supply["material"] == rule.share_of], "tonnes")
        if rule.what == "handled" and len(initial):
            given = _rule_sums(
                rule, when, initial[_RuleMatcher(v.study, initial).places(rule)], "initial"
            )
        cases.append(when.assign(row=rule.Index, base=base, given=given))
    listed = v.study.written["rules"][["row", "rule", "what", "min", "max", "share_of"]]
    rows = Frame.concat(*cases).merge(listed)
    key = ["row", *WHEN]
    floors, ceilings = rows[~np.isnan(rows["min"])], rows[np.isfinite(rows["max"])]
    least = floors["min"] * floors["base"] - floors["given"]
    most = ceilings["max"] * ceilings["base"] - ceilings["given"]
    builder.add_constraints("rule_min", floors, key, matches + owing, lower=least)
    builder.add_constraints("rule_max", ceilings, key, matches, upper=most)


class _RuleMatcher:
    """Finds the rows that pass each of many rules, without a look at every row for each."""

    def __init__(self, study: Study, rows: Frame) -> None:
        self._study, self._rows = study, rows
        self._columns: dict[str, tuple[frozenset[str], np.ndarray, Column]] = {}

    def places(self, rule: Any) -> np.ndarray:
        """Return the positions of the rows that pass a rule's filters."""
        passing = np.ones(len(self._rows), dtype=bool)
        for column, table in RULE_FILTERS.items():
            if cell := getattr(rule, column):
                if column not in self._columns:
                    known = frozenset(self._study.table(table)[column])
                    codes, present = pd.factorize(self._rows[column])
                    self._columns[column] = known, codes, present
                known, codes, present = self._columns[column]
                names = set(split_names(cell, known))
                passing &= np.array([name in names for name in present.tolist()], bool)[codes]
        if period := _one_period(rule):
            passing &= self._rows["period"] == period
        return np.flatnonzero(passing)


def district_risk(v: Variables, risk: Floats, cap: Cap) -> tuple[Frame, Rows] | None:
    """Require each district's share of the expected `risk` of hauls and processing <= the cap.

    For the cap per resident, the shares are divided by the districts' residents.
    A district has no row if it cannot reach the cap, or cannot pass another that has one.
    Rows are divided by their labels' `unit`, since risk runs to billions.
    """
    most = v.study.settings.caps.get(cap)
    if most is None or _awaits_routes(v):
        return None
    shares = v.study.district_shares
    assert shares is not None, "A cap needs the districts' shares."
    shares = shares.per_resident if cap == RESIDENT_CAP else shares
    terms = _district_terms(v, shares)
    terms = terms[(terms["place"] >= 0) & (risk[terms["col"]] > 0)]
    cols = terms["col"]
    by_term = shares.matrix[:, shares.undominated][terms["place"]]
    by_term.data *= np.repeat(risk[cols], np.diff(by_term.indptr))
    matrix = by_term.T.tocsr()
    needed = np.flatnonzero(~(_most_risk(matrix, terms) <= most))
    if not len(needed):
        return None
    matrix = matrix[needed]
    unit = typical_size(matrix.data)
    entries = (matrix.data / unit, cols[matrix.indices], matrix.indptr)
    matrix = sparse.csr_array(entries, shape=(len(needed), len(risk)))
    matrix.sort_indices()
    labels = Frame({"district": shares.names.to_numpy()[shares.undominated[needed]]}).assign(
        unit=unit
    )
    return labels, Rows.of(matrix, upper=most / unit)


# The order fixes the order of the model's rows.
FAMILIES = (
    *(balance, no_relay, wagon_loads, recovery, stock_limits, storage_needs, late_delivery),
    market_bounds,
    *(status, modules, never_taken_away, held, capacity, lifetime_capacity, only_if_built),
    *(min_throughput, site_use, max_technologies, groups, rules),
)


def _nodes(*frames: Frame) -> Frame:
    """Return each site, material, period and scenario that any of the frames has."""
    return Frame.concat(*(frame[NODE].distinct() for frame in frames)).distinct()


def _with_given(v: Variables, nodes: Frame) -> Frame:
    return nodes.assign(tonnes=nodes.lookup(v.given(), NODE, "tonnes", 0))


def _rule_terms(v: Variables, amounts: Amounts) -> list[Frame]:
    """Return the terms that each rule adds up, labelled with its `row`, period and scenario."""
    parts = []
    for what, of_kind in v.study.rules.groupby("what"):
        if what in amounts and len(amounts[what]):
            listed, matcher = list(of_kind.itertuples()), _RuleMatcher(v.study, amounts[what])
            positions = [matcher.places(rule) for rule in listed]
            counts = list(map(len, positions))
            terms = amounts[what][[*WHEN, "col", "coefficient"]][np.concatenate(positions)]
            whole = np.repeat(list(map(_is_whole, listed)), counts)
            period = np.where(whole, WHOLE_HORIZON, terms["period"])
            parts.append(terms.assign(row=np.repeat(of_kind.index, counts), period=period))
    return parts


def _one_period(rule: Any) -> int | None:
    """Return the one period that a rule is about, if it has one."""
    return int(float(rule.period)) if rule.period[:1].isdigit() and rule.what != "built" else None


def _is_whole(rule: Any) -> bool:
    return bool(rule.what == "built" or rule.period.casefold() == "total")


def _rule_cases(v: Variables, rule: Any) -> Frame:
    """Return the periods and scenarios in which a rule must hold."""
    if rule.what == "built":
        return v.when[:1].assign(period=WHOLE_HORIZON)
    if period := _one_period(rule):
        return v.when[np.flatnonzero(v.when["period"] == period)]
    return _in_case(rule, v.when).distinct() if rule.period else v.when


def _in_case(rule: Any, rows: Frame) -> Frame:
    return rows.assign(period=WHOLE_HORIZON) if _is_whole(rule) else rows


def _rule_sums(rule: Any, when: Frame, rows: Frame, column: str) -> Any:
    return when.lookup(_in_case(rule, rows).sum(WHEN, column), WHEN, column, 0)


def _awaits_routes(v: Variables) -> bool:
    """`hazplan check` builds a model before any lane is computed, and never solves it."""
    return v.study.district_shares is None and not (v.study.lanes.index == 0).any()


def _district_terms(v: Variables, shares: ExposureShares) -> Frame:
    """Return each variable's `place` in the shares, sorted by `pool`, which has `most` tonnes."""
    hauls, work, plants = v.shipments, v.processing, v.operation
    source = hauls.rename({"from": "site"}).find(v.on_hand, NODE)
    plant = work.find(plants, [*FACILITY, *WHEN])
    most = np.minimum(plants["most_tonnes"], plants.lookup(v.facilities, FACILITY, "most_tonnes"))
    lane_rows = shares.lane_rows(hauls[LANE].to_pandas())
    terms = Frame.concat(
        hauls[["col"]].assign(place=lane_rows, pool=source, most=v.on_hand["tonnes"][source]),
        work.assign(
            place=shares.site_rows(work["site"]), pool=len(v.on_hand) + plant, most=most[plant]
        ),
    )
    return terms[np.argsort(terms["pool"], kind="stable")]


def _most_risk(matrix: sparse.csr_array, terms: Frame) -> Floats:
    """Return each row's value if every pool sent all its tonnes the worst way for that row."""
    if not matrix.nnz:
        return np.zeros(matrix.shape[0])
    matrix.sort_indices()
    pool = terms["pool"].astype(np.int32)[matrix.indices]
    begins = np.concatenate([[True], pool[1:] != pool[:-1]])
    begins[matrix.indptr[matrix.indptr < matrix.nnz]] = True
    first = np.flatnonzero(begins)
    tonnes = terms["most"][matrix.indices[first]]
    row = np.searchsorted(matrix.indptr, first, side="right") - 1
    worst = np.maximum.reduceat(matrix.data, first) * tonnes
    return np.asarray(np.bincount(row, worst, matrix.shape[0]), dtype=float)
