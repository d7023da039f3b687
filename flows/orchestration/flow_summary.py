"""Tell the Prefect server how a flow ended, with a final state and a summary in Markdown."""

import logging
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prefect import State
from prefect.artifacts import create_markdown_artifact
from prefect.states import Completed, Failed

from flows.project import Project
from flows.steps.region.refresh import HeldBackError
from geodata.errors import HazplanError
from geodata.inputs.sources import fingerprint
from geodata.inputs.url_redaction import redact
from geodata.messages import counted
from planner.report.phrases import Names
from planner.report.plain_text import run_text
from planner.results import Run

_log = logging.getLogger("hazplan")
_LONGEST_MESSAGE = 2000


@dataclass
class FlowOutcome:
    """The result of a flow so far. A finished flow has either a `run` or an `error`."""

    project: Project
    run: Run | None = None
    is_new: bool = False
    changes: str = ""  # what the refresh changed, if it changed anything
    error: Exception | None = None

    @property
    def verdict(self) -> tuple[str, str]:
        """The name of the flow's final state, and its message."""
        if isinstance(self.error, HeldBackError):
            return "HeldBack", redact(str(self.error))
        if isinstance(self.error, HazplanError | OSError):
            return "Failed", redact(str(self.error))
        if self.run is None:
            return "Failed", redact(f"{type(self.error).__name__}: {self.error}")
        if self.changes and not self.is_new:
            return "Completed", f"The data is again that of run {self.run.id}."
        if not self.is_new:
            return "Unchanged", f"Nothing has changed since run {self.run.id}."
        plans = counted(len(self.run.plans), "plan")
        cut = "" if self.run.complete else " The search was cut short."
        return "Completed", f"Run {self.run.id} has {plans}.{cut}"


def name_on_server(results: Path) -> str:
    """Return a unique name for a results folder, in the letters that Prefect allows."""
    results = results.resolve()
    words = [part for part in results.parts[1:] if part.lower() not in ("results", "study")]
    plain = unicodedata.normalize("NFKD", "".join(words[-1:])).encode("ascii", "ignore").decode()
    name = "-".join(re.findall("[a-z0-9]+", plain.lower()))[:40].rstrip("-") or "study"
    return f"{name}-{fingerprint(str(results))[:6]}"


def publish_summary(outcome: FlowOutcome) -> State[Any]:
    """Store the summary on the server, and return the state in which the flow should end."""
    name, message = outcome.verdict
    try:
        create_markdown_artifact(
            redact(outcome.project.spell_flags("\n\n".join(_summary(outcome)))),
            key=f"hazplan-{name_on_server(outcome.project.results)}",
            description=name,
        )
    except Exception as error:  # noqa: BLE001 - A lost summary must not fail the run.
        _log.warning("The summary could not be published. %s", redact(str(error)))
    state = Completed if outcome.run else Failed
    return state(name=name, message=outcome.project.spell_flags(message)[:_LONGEST_MESSAGE])


def _summary(outcome: FlowOutcome) -> Iterator[str]:
    name, message = outcome.verdict
    study, run = outcome.project.loaded_study, outcome.run
    yield f"# {'Held back' if name == 'HeldBack' else name}"
    yield _verbatim(message if study is None else f"{study.name}\n\n{message}")
    if outcome.changes:
        yield from ("## What changed", _verbatim(outcome.changes))
    if run is None or study is None:
        yield "The report was left as it was."
        return
    yield from (
        "## Plans",
        _verbatim(run_text(run, study.settings, Names(when=study.settings.when))),
    )
    if run.warnings:
        yield from ("## Warnings", _verbatim("\n".join(run.warnings)))
    yield from ("## Report", _verbatim(str(outcome.project.report_file.absolute())))


def _verbatim(text: str) -> str:
    """Return a Markdown code block that nothing in the text can close or turn into markup."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}text\n{text}\n{fence}"
