"""Send a region's files to the Dask workers that a refresh may use, and read them there."""

import logging
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import TypeVar, cast

from geodata.errors import DownloadError, InputError
from geodata.inputs.sources import Source
from geodata.inputs.temp_files import scratch_folder
from geodata.inputs.url_redaction import redact_settings
from geodata.region.settings import Region
from geodata.region.sources import RegionSources
from geodata.routing.routes import Workers

current_workers: ContextVar[Workers | None] = ContextVar("current_workers", default=None)

_log = logging.getLogger("hazplan")
# A file passes through the scheduler's memory. Of a larger one, a refresh seldom needs much.
_MOST_BYTES_SENT = 500_000_000
_Result = TypeVar("_Result")
_Reader = Callable[[RegionSources, Region], _Result]
# A kind of data, a source whose path is only its name, and the content of each of its files.
_PackedSource = tuple[str, Source, dict[str, bytes]]


def read_sources(
    read: _Reader[_Result], sources: RegionSources, region: Region, *kinds: str
) -> _Result:
    """Return `read(sources, region)`, run on a worker with the files of `kinds` if there is one."""
    workers = current_workers.get()
    if workers is None:
        return read(sources, region)
    wanted = [(kind, source, _files(source)) for kind in kinds for source in sources[kind]]
    if sum(file.stat().st_size for *_, files in wanted for file in files) > _MOST_BYTES_SENT:
        _log.info("The %s files are too large to send to a worker, so they are read here", kinds[0])
        return read(sources, region)
    packed = [_pack(*each) for each in wanted]
    public = Region.model_validate(redact_settings(region.model_dump(exclude_unset=True)))
    try:
        results: list[_Result] = workers.map(kinds[0], _read_packed, (read, public), [packed])
    except (InputError, DownloadError):
        # The file may refer to another that was not sent. If it is wrong, it is wrong here too.
        return read(sources, region)
    return results[0]


def _files(source: Source) -> list[Path]:
    """Return a folder's files, or a file and those named after it, as a shapefile's are."""
    if source.path.is_dir():
        return [path for path in source.path.rglob("*") if path.is_file()]
    stem, beside = f"{source.path.stem}.".casefold(), source.path.parent.iterdir()
    return [p for p in beside if f"{p.name}.".casefold().startswith(stem) and p.is_file()]


def _pack(kind: str, source: Source, files: list[Path]) -> _PackedSource:
    folder = source.path.parent
    content = {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}
    # A worker may run another operating system, on which our kind of Path cannot be unpickled.
    name = cast("Path", PurePosixPath(source.path.name))
    return kind, replace(source, path=name), content


def _read_packed(task: tuple[_Reader[_Result], Region], packed: list[_PackedSource]) -> _Result:
    read, region = task
    by_kind: dict[str, tuple[Source, ...]] = {}
    with scratch_folder() as scratch:
        for number, (kind, source, files) in enumerate(packed):
            folder = scratch / str(number)
            for name, content in files.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)
            by_kind[kind] = (*by_kind.get(kind, ()), replace(source, path=folder / source.path))
        return read(RegionSources(by_kind), region)
