"""A Sankey diagram of where a plan's material comes from and where it goes, by technology.

The layout gives x in percent of the width, and y in pixels.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, repeat
from typing import NamedTuple

import pandas as pd

from planner.language import N_, _
from planner.report.plan_summary import PlanSummary
from planner.report.report_data import ROLES
from planner.study.frame import rows_of

_NOISE_T = 1e-6


class FlowStage(NamedTuple):
    """An origin (`supply`, `bought`, `opening`, `owed`), a role, or an end (`sold`, `stored`)."""

    kind: str
    name: str

    @property
    def title(self) -> str:
        """The name for a reader. That of a material or a technology is the study's own."""
        return self.name if self.kind in ("supply", *ROLES) else _(self.name)


class MaterialFlow(NamedTuple):
    """The expected tonnes of a material that go from one stage to another, over all periods."""

    source: FlowStage
    target: FlowStage
    material: str
    tonnes: float


# Tonnes by site and material, and then by stage.
Amounts = defaultdict[tuple[str, str], defaultdict[FlowStage, float]]

_TRADES = {
    "buy": FlowStage("bought", N_("Bought in")),
    "sell": FlowStage("sold", N_("Sold or handed on")),
}
_OPENING, _STORED = FlowStage("opening", N_("From store")), FlowStage("stored", N_("Left in store"))
_OWED = FlowStage("owed", N_("Still owed"))


def material_flows(summary: PlanSummary) -> list[MaterialFlow]:
    """Return the flows between stages, the heaviest first.

    A site's material is a mix of what arose there and what arrived, and each use of it takes that
    mix. No site relays, so what arrives is traced back by one haul.
    """
    given, taken = _sources_and_uses(summary)
    # What a site sends but never made had arrived in an earlier period.
    mixes = defaultdict(lambda: {_OPENING: 1.0}, {at: _shares(t) for at, t in given.items()})
    hauls = rows_of(summary.shipments, "from", "to", "material", "expected_tonnes")
    for start, end, material, tonnes in hauls:
        for stage, share in mixes[start, material].items():
            given[start, material][stage] -= share * tonnes
            given[end, material][stage] += share * tonnes
    links: dict[tuple[FlowStage, FlowStage, str], float] = defaultdict(float)
    for (site, material), uses in taken.items():
        for source, share in _shares(given[site, material]).items():
            for target, tonnes in uses.items():
                links[source, target, material] += share * tonnes
    flows = [MaterialFlow(*key, tonnes) for key, tonnes in links.items() if tonnes > _NOISE_T]
    return sorted(flows, key=lambda flow: -flow.tonnes)


def _sources_and_uses(summary: PlanSummary) -> tuple[Amounts, Amounts]:
    report, plan, left = summary.report, summary.plan, summary.plan.left_at_end
    given: Amounts = defaultdict(lambda: defaultdict(float))
    taken: Amounts = defaultdict(lambda: defaultdict(float))

    def add(to: Amounts, rows: pd.DataFrame, stages: Iterable[FlowStage]) -> None:
        amounts = report.expected(rows) if "scenario" in rows else rows["tonnes"]
        places = rows_of(rows, "site", "material")
        for place, stage, tonnes in zip(places, stages, amounts.tolist(), strict=False):
            if tonnes > 0:
                to[place][stage] += tonnes

    plants = rows_of(summary.built, "site", "technology", "role")
    plant = {(site, name): FlowStage(role, name) for site, name, role in plants}
    add(given, report.supply, [FlowStage("supply", name) for name in report.supply["material"]])
    add(given, report.opening_stock, repeat(_OPENING))
    add(given, left.assign(tonnes=left["shortage_tonnes"]), repeat(_OWED))
    add(taken, left, repeat(_STORED))
    for to, rows in ((given, plan.production), (taken, plan.processing)):
        add(to, rows, [plant[key] for key in rows_of(rows, "site", "technology")])
    for to, direction in ((given, "buy"), (taken, "sell")):
        add(to, plan.trades[plan.trades["direction"] == direction], repeat(_TRADES[direction]))
    return given, taken


def _shares(tonnes: Mapping[FlowStage, float]) -> dict[FlowStage, float]:
    present = {stage: amount for stage, amount in tonnes.items() if amount > _NOISE_T}
    total = sum(present.values())
    return {stage: amount / total for stage, amount in present.items()}


_ORDER = ("supply", "bought", "opening", "owed", *ROLES, "sold", "stored")
_TALLEST_COLUMN_PX = 200
_LABEL_PX = 54
_GAP_PX = 6
_BAR_PERCENT = 1.6

Link = tuple[FlowStage, FlowStage]


@dataclass(eq=False)
class SankeyNode:
    """A stage's bar or, with no stage, the room for a ribbon that passes through a column."""

    stage: FlowStage | None
    column: int
    tonnes: float
    x: float = 0
    y: float = 0
    height: float = 0
    before: list["SankeyNode"] = field(default_factory=list)


class SankeyDiagram(NamedTuple):
    """A laid-out diagram. A ribbon is (source's kind, SVG path), and `returns` flow backwards."""

    nodes: Sequence[SankeyNode]
    ribbons: Sequence[tuple[str, str]]
    returns: Mapping[Link, float]
    columns: int
    height_px: float
    bar_percent: float = _BAR_PERCENT


def sankey_layout(flows: Sequence[MaterialFlow]) -> SankeyDiagram | None:
    """Lay out the diagram, or return None if nothing flows."""
    if not flows:
        return None
    tonnes: dict[Link, float] = defaultdict(float)
    for flow in flows:
        tonnes[flow.source, flow.target] += flow.tonnes
    forward = _without_loops(tonnes)
    column = _columns(tonnes, forward)
    nodes = {}
    for stage in sorted(column, key=lambda s: _ORDER.index(s.kind)):
        inflow, outflow = (sum(t for k, t in tonnes.items() if k[end] == stage) for end in (1, 0))
        amount, height = inflow or outflow, max(inflow, outflow)
        nodes[stage] = SankeyNode(stage, column[stage], amount, height=height)
    chains = []
    for source, target in forward:
        amount, between = tonnes[source, target], range(column[source] + 1, column[target])
        passing = [SankeyNode(None, at, amount, height=amount) for at in between]
        chains.append((amount, [nodes[source], *passing, nodes[target]]))
        for left, right in pairwise(chains[-1][1]):
            right.before.append(left)
    everything = [*nodes.values(), *(node for _, chain in chains for node in chain[1:-1])]
    px_per_t, height_px = _place(everything)
    ribbons, columns = list(_ribbons(chains, px_per_t)), max(column.values()) + 1
    returns = {link: amount for link, amount in tonnes.items() if link not in forward}
    return SankeyDiagram(list(nodes.values()), ribbons, returns, columns, round(height_px))


def _without_loops(tonnes: Mapping[Link, float]) -> list[Link]:
    """Return the links, the heaviest first, except those that would close a loop."""
    kept: list[Link] = []
    reaches = {stage: {stage} for link in tonnes for stage in link}
    for source, target in sorted(tonnes, key=lambda link: -tonnes[link]):
        if source not in reaches[target]:
            kept.append((source, target))
            for reached in reaches.values():
                if source in reached:
                    reached |= reaches[target]
    return kept


def _columns(tonnes: Mapping[Link, float], forward: Sequence[Link]) -> dict[FlowStage, int]:
    column = {stage: int(stage.kind in ROLES) for link in tonnes for stage in link}
    for _stage in column:
        for source, target in forward:
            column[target] = max(column[target], column[source] + 1)
    last, sources = max(column.values()), {source for source, _ in forward}
    return {stage: at if stage in sources else last for stage, at in column.items()}


def _place(nodes: Sequence[SankeyNode]) -> tuple[float, float]:
    """Stack each column in the order of what feeds it, and return the scale and the height."""
    last = max(node.column for node in nodes)
    columns = [[node for node in nodes if node.column == at] for at in range(last + 1)]
    px_per_t = _TALLEST_COLUMN_PX / max(sum(node.height for node in c) for c in columns)
    for node in nodes:
        node.height *= px_per_t
        node.x = round((100 - _BAR_PERCENT) * node.column / max(last, 1), 2)
    room = {node: _LABEL_PX if node.stage else _GAP_PX for node in nodes}
    heights = [sum(node.height + room[node] for node in column) for column in columns]
    # Sources that feed the same stage lie together, so that few ribbons cross.
    feeds: dict[SankeyNode, list[int]] = defaultdict(list)
    for rank, node in enumerate(node for column in columns[1:2] for node in column):
        for source in node.before:
            feeds[source].append(rank)
    columns[0].sort(key=lambda node: sum(feeds[node]) / max(len(feeds[node]), 1))
    for column, height in zip(columns, heights, strict=True):
        column.sort(key=lambda node: sum(n.y for n in node.before) / max(len(node.before), 1))
        y = (max(heights) - height) / 2
        for node in column:
            node.y = y + room[node]
            y = node.y + node.height
    return px_per_t, max(heights) + _GAP_PX


def _ribbons(
    chains: Sequence[tuple[float, list[SankeyNode]]], px_per_t: float
) -> Iterator[tuple[str, str]]:
    hops = [(n, a, b) for n, (_, chain) in enumerate(chains) for a, b in pairwise(chain)]
    leaves: dict[tuple[int, SankeyNode], float] = {}
    enters: dict[tuple[int, SankeyNode], float] = {}
    for tops, here, there in ((leaves, 0, 1), (enters, 1, 0)):
        filled: dict[SankeyNode, float] = defaultdict(float)
        for number, *ends in sorted(hops, key=lambda hop: hop[1:][there].y):
            node = ends[here]
            tops[number, node] = node.y + filled[node]
            filled[node] += chains[number][0] * px_per_t
    for number, (tonnes, chain) in enumerate(chains):
        edge = []
        for left, right in pairwise(chain):
            edge.append((left.x + _BAR_PERCENT, leaves[number, left]))
            edge.append((right.x, enters[number, right]))
        lower = [(x, y + max(tonnes * px_per_t, 0.75)) for x, y in reversed(edge)]
        assert chain[0].stage is not None
        yield chain[0].stage.kind, f"M{_curve(edge)}L{_curve(lower)}Z"


def _curve(points: Sequence[tuple[float, float]]) -> str:
    path = f"{points[0][0]:.1f} {points[0][1]:.1f}"
    for (x0, y0), (x1, y1) in pairwise(points):
        middle = (x0 + x1) / 2
        path += f"C{middle:.1f} {y0:.1f} {middle:.1f} {y1:.1f} {x1:.1f} {y1:.1f}"
    return path
