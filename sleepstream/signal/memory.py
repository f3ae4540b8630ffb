"""What one epoch's computation leaves for the next."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")


class _Entry(NamedTuple):
    epoch: int
    before: Any
    after: Any


NightMemory = dict[Hashable, _Entry]


@dataclass(frozen=True)
class Memory:
    """One epoch's view of its night's memory. Values are replaced, never changed in place.

    Only what earlier epochs kept can be recalled. So computing an epoch twice gives the same
    result, and a second pass over the night starts afresh.
    """

    night: NightMemory = field(default_factory=dict)
    epoch: int = 0
    scope: Hashable = None

    def recall(self, key: Hashable, default: T) -> T:
        entry = self.night.get((self.scope, key))
        if entry is None or entry.epoch > self.epoch:
            return default
        value: T | None = entry.before if entry.epoch == self.epoch else entry.after
        return default if value is None else value

    def keep(self, key: Hashable, value: object) -> None:
        """Keep a value whose size does not grow with the night."""
        self.night[self.scope, key] = _Entry(self.epoch, self.recall(key, None), value)
