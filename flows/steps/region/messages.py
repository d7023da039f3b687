"""What a user is told about the outcome of a refresh."""

from pathlib import Path

from planner.study.table_names import TableNames
from warehouse.queries.history import Refresh, folder_key, history_of


def held_back(held: Refresh, names: TableNames) -> str:
    """The message of a refresh that the gate stops."""
    heading = f"The refresh is held back, and snapshot {held.current_id} stays current."
    return "\n".join([heading, *(f"  - {text}" for _, text in held.reasons), _way_on(held, names)])


def warning_of(waiting: Refresh, names: TableNames) -> str:
    """What every result says until the data is accepted or mended."""
    reasons = " ".join(text for _, text in waiting.reasons)
    if waiting.outcome == "taken":
        return f"{reasons} It is used all the same. If that is right, run `hazplan accept`."
    return (
        f"The refresh of {waiting.created_at:%Y-%m-%d} was held back, so the last good roads and "
        f"people are used. {reasons} {_way_on(waiting, names)}"
    )


def news_of(results: Path, folder: Path) -> str:
    """A sentence on the latest refresh of the study in `folder`, if it has had one."""
    past = history_of(results, folder)
    if past is None or (latest := past.latest).folder != folder_key(results, folder):
        return ""
    if latest.previous_id is None:
        return f"Its first snapshot is {latest.current_id}."
    if latest.previous_id == latest.current_id:
        return f"Nothing changed since snapshot {latest.current_id}."
    return f"Snapshot {latest.current_id} is new: `hazplan changes` says what changed."


def _way_on(held: Refresh, names: TableNames) -> str:
    if held.made_id is None:
        return (
            "Mend the data. Or, if it is right, list the lanes of what is cut off in "
            f"{names.phrase('lanes')} or take it out of the study, and then run `hazplan accept`."
        )
    return "See `hazplan changes`. If the new data is right, run `hazplan accept`."
