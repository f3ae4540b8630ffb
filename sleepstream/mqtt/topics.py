"""The topic tree."""

from dataclasses import dataclass

DEFAULT_PREFIX = "sleepstream"


@dataclass(frozen=True)
class Topics:
    prefix: str = DEFAULT_PREFIX

    def of(self, device: str, leaf: str) -> str:
        """For example `of("bed-1", "stage")` or `of("+", "in/meta")`."""
        return f"{self.prefix}/{device}/{leaf}"

    def daemon(self, daemon_id: str) -> str:
        return f"{self.prefix}/daemon/{daemon_id}"

    def split(self, topic: str) -> tuple[str, str]:
        """The inverse of `of`."""
        device, _, leaf = topic.removeprefix(f"{self.prefix}/").partition("/")
        return device, leaf
