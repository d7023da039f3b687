"""The cap on any one district's risk."""

import numpy as np
from scipy import sparse

from geodata.districts.exposure_shares import ExposureShares
from planner.milp.program import Floats, Rows, typical_size
from planner.model.variables import FACILITY, LANE, NODE, Variables
from planner.study.expand import WHEN
from planner.study.frame import Frame

FAMILY = "district_risk"


def district_risk(v: Variables, risk: Floats) -> tuple[Frame, Rows] | None:
    """Sum of a district's share x the expected `risk` of hauls and processing <= max_risk.

    A district has no row if it cannot reach the cap, or cannot pass another that has one.
    Rows are divided by their labels' `unit`, since risk runs to billions.
    """
    cap = v.study.settings.max_risk
    if cap is None or _awaits_routes(v):
        return None
    shares = v.study.district_shares()
    terms = _terms(v, shares)
    terms = terms[(terms["place"] >= 0) & (risk[terms["col"]] > 0)]
    cols = terms["col"]
    by_term = shares.matrix[:, shares.undominated][terms["place"]]
    by_term.data *= np.repeat(risk[cols], np.diff(by_term.indptr))
    matrix = by_term.T.tocsr()
    needed = np.flatnonzero(~(_most_risk(matrix, terms) <= cap))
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
    return labels, Rows.of(matrix, upper=cap / unit)


def _awaits_routes(v: Variables) -> bool:
    """`hazplan check` builds a model before any lane is computed, and never solves it."""
    return v.study.count_districts is None and not (v.study.lanes.index == 0).any()


def _terms(v: Variables, shares: ExposureShares) -> Frame:
    """Each variable's `place` in the shares, sorted by `pool`. A pool has `most` tonnes."""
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
    """Each row's value if every pool sent all its tonnes the way that is worst for that row."""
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
