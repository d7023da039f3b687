"""Kill refreshes, solves and migrations at random moments, and check the warehouse after each.

    python -m benchmarks.kills --kills 50

Each victim is forked from this process, so it starts at its work and not at its imports. Every
other kill is aimed into a write or its commit. It needs `fork`, which Windows lacks.
"""

import argparse
import itertools
import os
import random
import select
import shutil
import signal
import tempfile
import time
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hazplan
from flows.analysis_registry import analysis_tables
from flows.project import Project
from flows.steps import pruning
from flows.steps.stored_results import load_stored_plan
from hazplan import prune
from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.milp import processes
from tests.geodata.grid_town import people
from tests.warehouse.layout import unpack_release
from warehouse import connection, database_file, schema
from warehouse.connection import FILE_NAME, reading, writing

WORKS = ("refresh", "solve", "migration", "prune")
_BEGINS, _COMMITS, _ENDS = b"(", b"|", b")"
_ROWS_OF_A_RUN = ("run_id", "study_id", "snapshot_id")


class Trial:
    """One warehouse that lives through all the kills, and a released one for each migration."""

    def __init__(self, scratch: Path, seed: int) -> None:
        self._random = random.Random(seed)
        self._town, self._old = unpack_release(scratch), unpack_release(scratch / "old")
        self._released = (self._old / "results" / FILE_NAME).read_bytes()
        self._released_rows = whole_rows(self._old / "results")
        self._residents = itertools.count(1001)
        self._prepare("refresh")()  # This loads all that a victim needs.
        self._rows = whole_rows(self._town / "results")
        self._whole_s: dict[str, float] = {}
        self._stages_s: dict[str, dict[int, float]] = {}

    def kill(self, work: str, *, aimed: bool) -> set[str]:
        """Kill one victim, check the warehouse, and say what the kill had met."""
        if work not in self._whole_s:
            self._live(work, None, None)
        while True:
            stages_s = self._stages_s[work]
            stage = self._random.choice(list(stages_s)) if aimed else None
            span_s = self._whole_s[work] if stage is None else stages_s[stage]
            if met := self._live(work, stage, self._random.uniform(0, span_s)):
                return met

    def _live(self, work: str, stage: int | None, delay_s: float | None) -> set[str]:
        """Kill a victim `delay_s` into a stage of its writes, or its life. Empty if too late."""
        results = (self._old if work == "migration" else self._town) / "results"
        act = self._prepare(work)
        drafts = set(results.glob(".hazplan-*"))
        started, (pid, pipe) = time.monotonic(), _fork(act)
        deadline = None if stage is not None or delay_s is None else started + delay_s
        signs: list[tuple[bytes, float]] = []
        while select.select([pipe], [], [], deadline and max(deadline - time.monotonic(), 0))[0]:
            if not (sign := os.read(pipe, 1)):
                break
            signs.append((sign, time.monotonic()))
            if delay_s is not None and len(signs) - 1 == stage:
                deadline = time.monotonic() + delay_s
        else:
            os.kill(pid, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        last = (b"".join(sign for sign, _ in signs) + os.read(pipe, 99))[-1:]
        os.close(pipe)
        assert status in (0, -signal.SIGKILL), f"A {work} failed by itself."
        if status == 0:
            self._whole_s[work] = time.monotonic() - started
            self._stages_s[work] = {
                number: end - start
                for number, ((sign, start), (_, end)) in enumerate(itertools.pairwise(signs))
                if sign != _ENDS
            }
        facts = {
            "kills": True,
            "inside a write": last in (_BEGINS, _COMMITS),
            "inside its commit": last == _COMMITS,
            "left a log": database_file.wal_path(results / FILE_NAME).exists(),
            "left a draft": bool(set(results.glob(".hazplan-*")) - drafts),
        }
        self._check_migration() if work == "migration" else self._check_town(work)
        return {name for name, holds in facts.items() if holds and status}

    def _prepare(self, work: str) -> Callable[[], object]:
        if work == "migration":
            shutil.rmtree(self._old / "results")
            (self._old / "results").mkdir()
            (self._old / "results" / FILE_NAME).write_bytes(self._released)
            return lambda: _touch(self._old / "results")
        if work == "solve":
            hazplan.refresh(self._town)
            return lambda: hazplan.solve(self._town)
        for _ in range(3 if work == "prune" else 1):
            (self._town / "people.geojson").write_bytes(people(next(self._residents)))
            if work == "refresh":
                return lambda: hazplan.refresh(self._town)
            hazplan.refresh(self._town)
        return lambda: prune(self._town)

    def _check_town(self, work: str) -> None:
        results = self._town / "results"
        rows = whole_rows(results)
        assert self._rows.items() <= rows.items(), f"A {work} changed an earlier run."
        for run_id in rows.keys() - self._rows.keys():
            stored = load_stored_plan(Project.at(self._town), run_id)
            assert not [
                b
                for plan in stored.run.plans
                for b in plan_violations(StudyLookup(stored.solvable_study), plan)
            ]
            assert stored.run.plans
        self._rows = rows
        query = """
            SELECT count(km) FROM (
                SELECT snapshot_id FROM snapshots UNION SELECT snapshot_id FROM current_snapshots
            ) LEFT JOIN snapshot_lanes USING (snapshot_id) GROUP BY snapshot_id
        """
        with reading(results) as con:
            assert set(con.execute(query).fetchall()) == {(4,)}, "A snapshot lacks lanes."

    def _check_migration(self) -> None:
        results = self._old / "results"
        assert whole_rows(results) == self._released_rows, "A migration changed a run."
        _touch(results)
        assert whole_rows(results) == self._released_rows, "Its second try changed a run."
        assert [path.read_bytes() for path in results.glob("*.bak")][:1] == [self._released]


def whole_rows(results: Path) -> dict[int, list[Any]]:
    """For each run, a hash of its rows in every table, with those of its study and snapshot."""
    parts = [
        f"""SELECT run.run_id, '{table.name}', count(*), sum(hash(row))
        FROM runs AS run JOIN {table.name} AS row USING ({key}) GROUP BY run.run_id"""
        for table in (*schema.TABLES, *analysis_tables())
        if (key := table.columns[0].name) in _ROWS_OF_A_RUN
    ]
    found = defaultdict(list)
    with reading(results) as con:
        for run_id, *row in sorted(con.execute(" UNION ALL ".join(parts)).fetchall()):
            found[run_id].append(row)
    return dict(found)


def _touch(results: Path) -> None:
    with writing(results):
        pass


def _fork(act: Callable[[], object]) -> tuple[int, int]:
    """Start a victim, which tells the returned pipe of each stage of each write."""
    pipe, tell = os.pipe()
    if pid := os.fork():
        os.close(tell)
        return pid, pipe

    def announced(write: Callable[..., Any]) -> Callable[..., Any]:
        @contextmanager
        def wrapper(*arguments: Any) -> Iterator[Any]:
            os.write(tell, _BEGINS)
            with write(*arguments) as inner:
                yield inner
                os.write(tell, _COMMITS)
            os.write(tell, _ENDS)

        return wrapper

    connection._transaction = announced(connection._transaction)
    pruning.rewriting = announced(pruning.rewriting)
    try:
        act()
        processes._end_all()
    except BaseException:  # noqa: BLE001 - A victim must never return into its parent's code.
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def main() -> None:
    """Print a row for each kind of work. Any loss ends in an AssertionError."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--work", nargs="+", choices=WORKS, default=WORKS[:3])
    options = parser.parse_args()
    tally: dict[str, Counter[str]] = defaultdict(Counter)
    with tempfile.TemporaryDirectory() as scratch:
        trial = Trial(Path(scratch), options.seed)
        for number in range(options.kills):
            lap, at = divmod(number, len(options.work))
            tally[options.work[at]].update(trial.kill(options.work[at], aimed=lap % 2 == 0))
    columns = ("kills", "inside a write", "inside its commit", "left a log", "left a draft")
    print("| work |", " | ".join(columns), "|")
    for work, met in tally.items():
        print(f"| {work} |", " | ".join(str(met[name]) for name in columns), "|")
    print("The warehouse opened after every kill, and every earlier run was whole.")


if __name__ == "__main__":
    main()
