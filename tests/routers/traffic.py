"""One stream of numbered packets in the lab, and what each host gets of it."""

from collections import Counter
from contextlib import contextmanager

from examples.lab.system import wait_for


class Stream:
    """Every other host listens with a real socket, so that a stray copy is seen."""

    def __init__(self, lab, sender, group, *, any_source=False, listeners=None):
        self._lab, self.sender, self.group = lab, sender, group
        self.source = lab.addresses[sender]
        self._joined_source = "" if any_source else self.source
        self.listeners = []
        for host in [one for one in lab.hosts if one != sender] if listeners is None else listeners:
            self.listen(host)

    def send(self, ttl=64, per_second=50):
        self._lab.guest.send(self.sender, self.group, per_second, ttl)
        return self

    def listen(self, host):
        self.listeners.append(host)
        return self._lab.guest.listen(host, self.group, self._joined_source)

    @property
    def sent(self):
        return self._lab.guest.sent(self.sender, self.group)

    def wait_until_flowing(self, *hosts):
        """Until each has a packet that was sent after this call."""
        start = self.sent
        for host in hosts:
            wait_for(
                lambda host=host: self._lab.guest.received(host, self.group, start),
                f"{self.group} to reach {host}",
            )

    @contextmanager
    def counting(self, *receivers):
        """Yields a dict, filled after the block: each host's missing and doubled packets.

        The count goes on for 20 packets more.
        """
        start, faults = self.sent, {}
        yield faults
        end = self.sent + 20
        wait_for(lambda: self.sent >= end, "packets to be sent")
        self.wait_until_flowing(*receivers)
        for host in self.listeners:
            got = Counter(n for n in self._lab.guest.received(host, self.group, start) if n < end)
            due = Counter(range(start, end) if host in receivers else ())
            if got != due:
                faults[host] = {"missing": (due - got).total(), "extra": (got - due).total()}

    def assert_exactly(self, *receivers):
        """These hosts get each packet once, and no other gets any."""
        self.wait_until_flowing(*receivers)
        with self.counting(*receivers) as faults:
            pass
        assert not faults
