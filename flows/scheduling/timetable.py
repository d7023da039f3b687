"""When a schedule fires."""

import asyncio
import zoneinfo
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime

from prefect.server.schemas.schedules import CronSchedule

from geodata.errors import Problem, closest


@dataclass(frozen=True)
class Timetable:
    """A cron text in a time zone, read as Prefect's server will read it."""

    cron: str
    timezone: str

    def problems(self) -> list[Problem]:
        """What is wrong with either."""
        found = []
        fix = 'Give minute, hour, day, month and weekday, in quotes: "0 3 * * 1" is Monday at 3:00.'
        try:
            CronSchedule(cron=self.cron)
        except ValueError:
            found.append(Problem("--cron", f"'{self.cron}' is not a schedule.", fix))
        else:
            if Timetable(self.cron, "UTC").next_time() is None:
                found.append(Problem("--cron", f"'{self.cron}' names no day that exists.", fix))
        if not _is_zone(self.timezone):
            message = f"'{self.timezone}' is not a time zone."
            found.append(Problem("--timezone", message, _suggest_zone(self.timezone)))
        return found

    def next_time(self) -> datetime | None:
        """When it fires next, if ever."""
        schedule = CronSchedule(cron=self.cron, timezone=self.timezone)
        try:
            # In a thread, because a notebook's own has an event loop already.
            with ThreadPoolExecutor(1) as thread:
                dates = thread.submit(asyncio.run, schedule.get_dates(n=1)).result()
        except ValueError:
            return None
        return next(iter(dates), None)


def _is_zone(name: str) -> bool:
    try:
        CronSchedule(cron="* * * * *", timezone=name)
    except ValueError:
        return False
    return bool(name)


def _suggest_zone(name: str) -> str:
    zones = sorted(zoneinfo.available_timezones())
    by_city = {zone.rpartition("/")[2]: zone for zone in zones}
    match = closest(name, zones, cutoff=0.8) or by_city.get(
        closest(name, by_city, cutoff=0.8) or ""
    )
    if match and match != name:
        return f"Did you mean '{match}'?"
    return "Give a name like Europe/Berlin or America/New_York."
