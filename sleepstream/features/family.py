"""The one interface of all feature families."""

from typing import ClassVar

import msgspec

from sleepstream.signal.epochs import Signals
from sleepstream.signal.labels import Role
from sleepstream.signal.stream import Floats


class Family(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A family's fields are its settings, which travel in recipes and model files.

    `compute` sees one epoch and keeps nothing, so it cannot look ahead. What depends on the night
    so far is a running statistic over its values; see `features.context`.
    """

    roles: ClassVar[tuple[Role, ...]] = ("eeg",)
    joint: ClassVar[bool] = False  # one row for all of a role's derivations together

    def names(self, role: Role) -> tuple[str, ...]:
        """The features, in order. No two families share a name."""
        raise NotImplementedError

    def compute(self, signals: Signals, role: Role, rate_hz: float) -> Floats:
        """Return finite values: a column for each name, a row for each derivation or one."""
        raise NotImplementedError
