"""The ways in which planning ends without a plan."""

from collections.abc import Iterable
from dataclasses import dataclass

from geodata.errors import HazplanError

# These are spelled as flags because programs and stored runs rely on them: two values of
# `Change.file`, and the start of the name of the rule that forces a site open.
LIMIT_FILE, CAP_FILE, FORCED_OPEN_RULE = "--limit", "--cap", "--open"


@dataclass(frozen=True)
class Change:
    """One edit to a study: `cells` to set in a `row` of `file`, or a row to add if that is None.

    A change to a command's limit has the file "--limit", and the measure as its one cell. A
    change to either of its caps has the file "--cap", and its cell names the key of that cap.
    """

    file: str
    row: int | None
    cells: tuple[tuple[str, str | float], ...]
    text: str


class NoPlanError(HazplanError):
    """No plan exists. Each of `remedies` is a set of changes that would give one.

    `period` is the first that cannot be got through, where a study has several and it is known.
    """

    def __init__(
        self, message: str, remedies: Iterable[Iterable[Change]] = (), period: int | None = None
    ) -> None:
        super().__init__(message)
        self.period = period
        self.remedies = tuple(tuple(remedy) for remedy in remedies)
