"""A loopback link to a broker that a test can cut or slow, while others still reach the broker."""

import socket
import threading
import time
from contextlib import suppress


class Relay:
    def __init__(self, port, is_mute=False):
        self.bytes_per_s = None  # from the broker
        self._port = port
        self._state = "mute" if is_mute else "up"
        self._sockets = []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        self._state = "down"
        while self._sockets:
            _close(self._sockets.pop())

    def mend(self):
        self._state = "up"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut()
        _close(self._server)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._server.accept()
                self._sockets.append(near)
                if self._state == "down":
                    _close(near)
                elif self._state == "up":
                    far = socket.create_connection(("127.0.0.1", self._port))
                    self._sockets.append(far)
                    for ends in ((near, far, False), (far, near, True)):
                        threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink, may_be_slow):
        with suppress(OSError):
            while data := source.recv(4096):
                sink.sendall(data)
                if may_be_slow and self.bytes_per_s:
                    time.sleep(len(data) / self.bytes_per_s)
        _close(sink)


def _close(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()
