"""Tells systemd that the daemon is ready and alive, as sd_notify(3) describes."""

import os
import socket
from contextlib import suppress
from time import monotonic


def notify(*lines: str) -> None:
    """Without systemd, this does nothing."""
    path = os.environ.get("NOTIFY_SOCKET", "")
    if path.startswith(("/", "@")):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            address = f"\0{path[1:]}" if path.startswith("@") else path
            channel.sendto("\n".join(lines).encode(), address)


class Watchdog:
    """Fed from the loop that scores, so that systemd restarts a daemon in which that has hung."""

    def __init__(self) -> None:
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._every_s = int(microseconds) / 4e6 if is_ours and microseconds.isdecimal() else None
        self._fed_at_s = -float("inf")

    def feed(self) -> None:
        if self._every_s and monotonic() - self._fed_at_s >= self._every_s:
            self._fed_at_s = monotonic()
            notify("WATCHDOG=1")
