"""Each module has one lab of six routers. Its tests run in order."""

import pytest

from tests.routers.lab import TOPOLOGY
from tests.routers.traffic import Stream


@pytest.fixture
def stream_to(lab):
    """Creates a group from h1 to some hosts, and starts its packets."""

    def create(address, *receivers, any_source=False, ttl=64, sending=True, **settings):
        sender = "" if any_source else lab.addresses["h1"]
        lab.client.create_group(
            TOPOLOGY, address, "h1", receivers, source_address=sender, group_id=address, **settings
        )
        stream = Stream(lab, "h1", address, any_source=any_source)
        return stream.send(ttl) if sending else stream

    yield create
    lab.guest.stop_traffic()
    for group in list(lab.client.list_groups()):
        lab.client.delete_group(group.name)
    for log in sorted(lab.folder.glob("*-agent.log")):
        print(log.name, log.read_text()[-2000:])  # Shown if the test has failed.
        assert "Traceback" not in log.read_text()
