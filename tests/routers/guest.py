"""Runs inside the lab's kernel, and does there what the lab asks: commands, daemons and traffic.

It listens in a private network that only the lab is on.
"""

import ctypes
import os
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import suppress
from socketserver import ThreadingMixIn
from xmlrpc.server import SimpleXMLRPCServer

PORT = 7000
_UDP_PORT = 5004
_IP_ADD_SOURCE_MEMBERSHIP = 39
_CLONE_NEWNET = 0x40000000
_SO_RCVBUFFORCE = 33
_LONGEST_STREAM_SECONDS = 300


class Guest:
    def __init__(self):
        self._daemons, self._senders, self._receivers = {}, {}, {}

    def run(self, script):
        """The exit status and the output of a shell script."""
        done = subprocess.run(["sh", "-ec", script], capture_output=True, text=True, timeout=120)
        return done.returncode, done.stdout + done.stderr

    def start(self, name, command, log):
        with open(log, "a") as output:  # noqa: PTH123
            self._daemons[name] = subprocess.Popen(command, stdout=output, stderr=output)

    def kill(self, name):
        daemon = self._daemons.pop(name)
        os.kill(daemon.pid, signal.SIGKILL)
        daemon.wait()

    def now(self):
        return time.monotonic()

    def send(self, host, group, per_second, ttl):
        """Start numbered packets. A number is used up even if its packet cannot leave."""
        sock, stop, times = _socket_in(host), threading.Event(), []
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)

        def work():
            with sock:
                due = time.monotonic()
                while len(times) < per_second * _LONGEST_STREAM_SECONDS and not stop.is_set():
                    with suppress(OSError):
                        sock.sendto(struct.pack("!I", len(times)), (group, _UDP_PORT))
                    times.append(time.monotonic())
                    due += 1 / per_second
                    time.sleep(max(0, due - time.monotonic()))

        threading.Thread(target=work, daemon=True).start()
        self._senders[host, group] = stop, times

    def sent(self, host, group):
        return len(self._senders[host, group][1])

    def listen(self, host, group, source):
        """Join with a real socket, for one source or any, and say when."""
        sock, packets = _socket_in(host), []
        sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 4 << 20)
        sock.bind((group, _UDP_PORT))
        sock.settimeout(0.5)
        request = socket.inet_aton(group) + bytes(4) + (socket.inet_aton(source) if source else b"")
        option = _IP_ADD_SOURCE_MEMBERSHIP if source else socket.IP_ADD_MEMBERSHIP
        joined = time.monotonic()
        sock.setsockopt(socket.IPPROTO_IP, option, request)

        def work():
            with sock:
                while self._receivers.get((host, group)) is packets:
                    with suppress(TimeoutError):
                        packets.append((struct.unpack("!I", sock.recv(4))[0], time.monotonic()))

        self._receivers[host, group] = packets
        threading.Thread(target=work, daemon=True).start()
        return joined

    def received(self, host, group, start):
        """The numbers of the packets from `start` on, as they came."""
        return [number for number, _ in self._receivers[host, group] if number >= start]

    def first_arrival(self, host, group):
        packets = self._receivers[host, group]
        return packets[0][1] if packets else None

    def stop_traffic(self):
        for stop, _ in self._senders.values():
            stop.set()
        self._senders.clear()
        self._receivers.clear()


def _socket_in(namespace):
    """Each request has a thread of its own, which need not return to where it was."""
    with open(f"/run/netns/{namespace}") as file:  # noqa: PTH123
        if ctypes.CDLL(None).setns(file.fileno(), _CLONE_NEWNET):
            raise OSError(f"cannot enter {namespace}")
    return socket.socket(socket.AF_INET, socket.SOCK_DGRAM)


class _Server(ThreadingMixIn, SimpleXMLRPCServer):
    daemon_threads = True


if __name__ == "__main__":
    server = _Server((sys.argv[1], PORT), logRequests=False, allow_none=True)
    server.register_instance(Guest())
    server.serve_forever()
