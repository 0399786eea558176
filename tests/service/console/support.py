"""A console in this process, plain HTTP to it, and a small network with something of everything."""

import gzip
import http.client
import json
from contextlib import closing, contextmanager
from urllib.parse import urlencode, urlsplit

import treecast
from treecast.console.process import Console
from treecast.console.settings import ConsoleSettings
from treecast.v1.graph_pb2 import Graph

MARKUP = '<img src=x onerror="window.broken=1">&amp;'


@contextmanager
def console_of(address, client_options=None, **settings):
    """The URL of a console for the server at this address."""
    settings = ConsoleSettings(**{"listen": "127.0.0.1:0"} | settings)

    def connect():
        return treecast.Client(address, timeout=60, **client_options or {})

    with Console(settings, connect) as console:
        yield console.url


def request(url, path="", method="GET", context=None, **headers):
    """The response, with its `text`."""
    place = "127.0.0.1", urlsplit(url).port
    if context:
        connection = http.client.HTTPSConnection("localhost", place[1], context=context, timeout=60)
    else:
        connection = http.client.HTTPConnection(*place, timeout=60)
    with closing(connection):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(method, f"/{path}", headers=headers)
        response = connection.getresponse()
        body = response.read()
    response.text = (
        gzip.decompress(body) if response.getheader("Content-Encoding") else body
    ).decode()
    return response


def ask(url, path, **query):
    return json.loads(request(url, f"api/{path}?{urlencode({'topology': 'net'} | query)}").text)


def populate(client):
    """A square a-b-c-d with two links a-b, a spur c-e, and a host on each of a and c."""
    places = {"a": (0, 2), "b": (2, 2), "c": (2, 0), "d": (0, 0), "e": (4, 0)}
    places |= {"cam": (-1, 3), "tv-set": (3, -1)}
    nodes = [{"id": name, "longitude": x, "latitude": y} for name, (x, y) in places.items()]
    nodes[4]["label"] = MARKUP
    for host in nodes[5:]:
        host["host"] = True
    costs = [("a", "b", 1), ("a", "b", 5), ("b", "c", 1), ("c", "d", 2), ("d", "a", 2)]
    costs += [("c", "e", 1), ("cam", "a", 1), ("tv-set", "c", 1)]
    links = [{"tail": u, "head": v, "cost": cost, "capacity_mbps": 1000} for u, v, cost in costs]
    client.create_topology(Graph(nodes=nodes, links=links), "net")
    client.create_group(
        "net", "239.1.1.1", "cam", ["tv-set", "e"], group_id="tv", bandwidth_mbps=500
    )
    for name, address, protection in (("pair", 2, "disjoint"), ("quick", 3, "fast-failover")):
        client.create_group(
            *("net", f"239.1.1.{address}", "a", ["c"]),
            group_id=name,
            protection=protection,
            bandwidth_mbps=200,
        )
