"""Makes what must outlast every revision of a release: its tokens, and the volume for SQLite.

Helm would restore them at a rollback, and `helm template` would make new tokens each time. So the
chart gives this script their manifests, and it only ever adds: a missing key, or a larger size.
"""

import base64
import json
import os
import re
import secrets
import ssl
import sys
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import HTTPSHandler, ProxyHandler, Request, build_opener

ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")


def call(method: str, path: str, body: dict | None = None) -> dict | None:
    """Ask the cluster's API. It is `None` if what is read does not exist."""
    host, port = os.environ["KUBERNETES_SERVICE_HOST"], os.environ["KUBERNETES_SERVICE_PORT"]
    kind = "merge-patch+json" if method == "PATCH" else "json"
    request = Request(
        f"https://{f'[{host}]' if ':' in host else host}:{port}/api/v1/{path}",
        body and json.dumps(body).encode(),
        {
            "Authorization": f"Bearer {(ACCOUNT / 'token').read_text()}",
            "Content-Type": f"application/{kind}",
        },
        method=method,
    )
    trusting = HTTPSHandler(context=ssl.create_default_context(cafile=ACCOUNT / "ca.crt"))
    try:
        with build_opener(ProxyHandler({}), trusting).open(request, timeout=30) as response:
            return json.load(response)
    except HTTPError as error:
        if (method, error.code) == ("GET", 404):
            return None
        sys.exit(f"{method} {path}: {json.load(error)['message']}")


def bytes_of(quantity: str) -> float:
    """Such as 10Gi or 500M."""
    number, unit, binary = re.fullmatch("(.+?)([kKMGTPE]?)(i?)", quantity).groups()
    return float(number) * (1024 if binary else 1000) ** " KMGTPE".index(unit.upper() or " ")


def additions(wanted: dict, found: dict | None) -> dict:
    """What a resource lacks, as a patch."""
    if wanted["kind"] == "Secret":
        missing = wanted["data"].keys() - (found or {}).get("data", {}).keys()
        tokens = {key: secrets.token_hex(20).encode() for key in missing}
        return {"data": {key: base64.b64encode(one).decode() for key, one in tokens.items()}}
    resources = wanted["spec"]["resources"]
    has = found and bytes_of(found["spec"]["resources"]["requests"]["storage"])
    grows = has and has < bytes_of(resources["requests"]["storage"])
    return {"spec": {"resources": resources}} if grows else {}


def keep(wanted: dict) -> None:
    """Create a resource, or add to it."""
    metadata = wanted["metadata"]
    collection = f"namespaces/{metadata['namespace']}/{wanted['kind'].lower()}s"
    path = f"{collection}/{metadata['name']}"
    if found := call("GET", path):
        # The annotations keep what an earlier chart had in its manifest from being deleted.
        own = {"annotations": metadata["annotations"]}
        own["resourceVersion"] = found["metadata"]["resourceVersion"]
        call("PATCH", path, {"metadata": own} | additions(wanted, found))
    else:
        call("POST", collection, wanted | additions(wanted, None))
    print("kept" if found else "made", path)


for manifest in json.loads(sys.argv[1]):
    keep(manifest)
