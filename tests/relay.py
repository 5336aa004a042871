"""Ports on loopback that stand in for the networks between a device and its broker."""

import socket
import threading
import time
from contextlib import suppress

LOGIN_PAGE = b"HTTP/1.1 302 Found\r\nLocation: /login\r\n\r\n<html>" + b"Please log in. " * 20


class Relay:
    """Passes connections on to `port`. With `answer`, it says that to each and no more."""

    def __init__(self, port=0, answer=None, bytes_per_second=float("inf")):
        self.answer, self.bytes_per_second = answer, bytes_per_second
        self.alter = lambda data: data
        self.connections = self.carried_bytes = 0
        self._target, self._sockets, self._era = port, [], 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._sockets.append(self._listener)
        self.hang_up()

    def go_half_open(self):
        """The connections so far carry nothing more, and neither end is told."""
        self._era += 1

    def hang_up(self):
        sockets, self._sockets = self._sockets, []
        for one in sockets:
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
            one.close()

    def _accept(self):
        while True:
            try:
                near, _ = self._listener.accept()
            except OSError:
                return
            self.connections += 1
            self._sockets.append(near)
            with suppress(OSError):
                if self.answer is not None:
                    near.sendall(self.answer)
                    continue
                self._sockets.append(far := socket.create_connection(("127.0.0.1", self._target)))
                for ends in ((near, far), (far, near)):
                    threading.Thread(
                        target=self._pass, args=(*ends, self._era), daemon=True
                    ).start()

    def _pass(self, source, sink, era):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(int(min(self.bytes_per_second / 10, 65536))):
                time.sleep(len(data) / self.bytes_per_second)
                if era == self._era:
                    self.carried_bytes += len(data)
                    sink.sendall(self.alter(data))
        if era == self._era:
            with suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)
