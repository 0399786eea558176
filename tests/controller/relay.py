"""A control channel that a test can hold up or cut."""

import socket
import threading
from contextlib import suppress

from examples.lab.switches import OPENFLOW


class Relay:
    """Stands between a switch and the controller, and can hold up what they say."""

    def __init__(self):
        self.open = threading.Event()
        self.open.set()
        self._sockets = []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.target = f"tcp:127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = socket.create_connection(OPENFLOW.split(":"))
                self._sockets += near, far
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._pass_on, args=pair, daemon=True).start()

    def _pass_on(self, source, sink):
        with suppress(OSError), source:
            while (data := source.recv(65536)) and self.open.wait(60):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.open.set()
        for one in (self._listener, *self._sockets):
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
        self._listener.close()
