"""The log of refreshes. It says which snapshot is each study's current one, and is never pruned."""

from warehouse.tables.table import Column, Table, text

_REFRESH = Column("refresh_id", "INTEGER", "The refresh's number, from 1.")

REFRESHES = Table(
    "refreshes",
    "A refresh that was asked for, or that a command made because an input had changed.",
    (
        _REFRESH,
        Column("history_id", "INTEGER", "The same for all refreshes of one study."),
        text("folder", "The study's folder, from the results folder. Null if from schema 1."),
        text("study", "The study's title then."),
        Column("created_at", "TIMESTAMP", "When it ended, in UTC."),
        text("version", "The version of hazplan. Null if from schema 1."),
        text("outcome", "`new`, `unchanged`, `held back`, `taken` with a warning, or `accepted`."),
        text("made_id", "The snapshot of the data that it found. Null if a site was cut off."),
        text("previous_id", "The study's current snapshot before it."),
        text("current_id", "The study's current snapshot after it."),
        Column("waiting_id", "INTEGER", "The refresh that then waited to be accepted, if any."),
    ),
)
SOURCES = Table(
    "refresh_sources",
    "A file that a refresh found.",
    (
        _REFRESH,
        text("kind", "As in `snapshot_sources`."),
        text("source", "The path, place or URL, without credentials or query."),
        text("sha256", "Its checksum."),
        Column("date", "TIMESTAMP", "When the file was last changed or downloaded, in UTC."),
    ),
)
REASONS = Table(
    "refresh_reasons",
    "What the quality gate objected to.",
    (
        _REFRESH,
        text("loss", "`roads`, `people` or `sites`."),
        text("text", "The reason, as a sentence."),
    ),
)
TABLES = (REFRESHES, SOURCES, REASONS)
