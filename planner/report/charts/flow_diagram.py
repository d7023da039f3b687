"""The layout of a flow diagram: x in percent of its width, y in pixels."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from planner.report.charts.flow_links import Flow, Stage
from planner.report.dossier import ROLES

_ORDER = ("supply", "bought", "opening", "owed", *ROLES, "sold", "stored")
_TALLEST_COLUMN_PX = 200
_LABEL_PX = 54
_GAP_PX = 6
_BAR_PERCENT = 1.6

Link = tuple[Stage, Stage]


@dataclass(eq=False)
class Node:
    """A stage's bar, or with no stage the room for a ribbon that passes a column."""

    stage: Stage | None
    column: int
    tonnes: float
    x: float = 0
    y: float = 0
    height: float = 0
    before: list["Node"] = field(default_factory=list)


@dataclass(frozen=True)
class Diagram:
    """`ribbons` are (the kind of their source, an SVG path). `returns` run against the stream."""

    nodes: Sequence[Node]
    ribbons: Sequence[tuple[str, str]]
    returns: Mapping[Link, float]
    columns: int
    height_px: float
    bar_percent: float = _BAR_PERCENT


def lay_out(flows: Sequence[Flow]) -> Diagram | None:
    """The diagram, or None if nothing flows."""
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
        nodes[stage] = Node(stage, column[stage], inflow or outflow, height=max(inflow, outflow))
    chains = []
    for source, target in forward:
        amount, between = tonnes[source, target], range(column[source] + 1, column[target])
        passing = [Node(None, at, amount, height=amount) for at in between]
        chains.append((amount, [nodes[source], *passing, nodes[target]]))
        for left, right in pairwise(chains[-1][1]):
            right.before.append(left)
    everything = [*nodes.values(), *(node for _, chain in chains for node in chain[1:-1])]
    px_per_t, height_px = _place(everything)
    return Diagram(
        nodes=list(nodes.values()),
        ribbons=list(_ribbons(chains, px_per_t)),
        returns={link: amount for link, amount in tonnes.items() if link not in forward},
        columns=max(column.values()) + 1,
        height_px=round(height_px),
    )


def _without_loops(tonnes: Mapping[Link, float]) -> list[Link]:
    """The links, heaviest first, but for those that would close a loop."""
    kept: list[Link] = []
    reaches = {stage: {stage} for link in tonnes for stage in link}
    for source, target in sorted(tonnes, key=lambda link: -tonnes[link]):
        if source not in reaches[target]:
            kept.append((source, target))
            for reached in reaches.values():
                if source in reached:
                    reached |= reaches[target]
    return kept


def _columns(tonnes: Mapping[Link, float], forward: Sequence[Link]) -> dict[Stage, int]:
    column = {stage: int(stage.kind in ROLES) for link in tonnes for stage in link}
    for _ in column:
        for source, target in forward:
            column[target] = max(column[target], column[source] + 1)
    last, sources = max(column.values()), {source for source, _ in forward}
    return {stage: at if stage in sources else last for stage, at in column.items()}


def _place(nodes: Sequence[Node]) -> tuple[float, float]:
    """Stack each column in the order of what feeds it. Returns the scale and the height."""
    last = max(node.column for node in nodes)
    columns = [[node for node in nodes if node.column == at] for at in range(last + 1)]
    px_per_t = _TALLEST_COLUMN_PX / max(sum(node.height for node in c) for c in columns)
    for node in nodes:
        node.height *= px_per_t
        node.x = round((100 - _BAR_PERCENT) * node.column / max(last, 1), 2)

    def room(node: Node) -> float:
        return _LABEL_PX if node.stage else _GAP_PX

    heights = [sum(node.height + room(node) for node in column) for column in columns]
    # Sources that feed the same stage lie together, so that few ribbons cross.
    feeds: dict[Node, list[int]] = defaultdict(list)
    for rank, node in enumerate(node for column in columns[1:2] for node in column):
        for source in node.before:
            feeds[source].append(rank)
    columns[0].sort(key=lambda node: sum(feeds[node]) / max(len(feeds[node]), 1))
    for column, height in zip(columns, heights, strict=True):
        column.sort(key=lambda node: sum(n.y for n in node.before) / max(len(node.before), 1))
        y = (max(heights) - height) / 2
        for node in column:
            node.y = y + room(node)
            y = node.y + node.height
    return px_per_t, max(heights) + _GAP_PX


def _ribbons(
    chains: Sequence[tuple[float, list[Node]]], px_per_t: float
) -> Iterator[tuple[str, str]]:
    hops = [(n, a, b) for n, (_, chain) in enumerate(chains) for a, b in pairwise(chain)]
    leaves: dict[tuple[int, Node], float] = {}
    enters: dict[tuple[int, Node], float] = {}
    for tops, here, there in ((leaves, 0, 1), (enters, 1, 0)):
        filled: dict[Node, float] = defaultdict(float)
        for number, *ends in sorted(hops, key=lambda hop: hop[1:][there].y):
            node = ends[here]
            tops[number, node] = node.y + filled[node]
            filled[node] += chains[number][0] * px_per_t
    for number, (tonnes, chain) in enumerate(chains):
        edge = []
        for left, right in pairwise(chain):
            edge += [
                (left.x + _BAR_PERCENT, leaves[number, left]),
                (right.x, enters[number, right]),
            ]
        lower = [(x, y + max(tonnes * px_per_t, 0.75)) for x, y in reversed(edge)]
        assert chain[0].stage is not None
        yield chain[0].stage.kind, f"M{_curve(edge)}L{_curve(lower)}Z"


def _curve(points: Sequence[tuple[float, float]]) -> str:
    path = f"{points[0][0]:.1f} {points[0][1]:.1f}"
    for (x0, y0), (x1, y1) in pairwise(points):
        middle = (x0 + x1) / 2
        path += f"C{middle:.1f} {y0:.1f} {middle:.1f} {y1:.1f} {x1:.1f} {y1:.1f}"
    return path
