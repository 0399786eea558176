"""A throw-away certificate authority, with its files laid out as in a Kubernetes TLS secret."""

import trustme


def issue(directory, authority=None):
    """Write tls.crt and tls.key, good for loopback and for clients, and ca.crt."""
    authority = authority or trustme.CA()
    directory.mkdir(parents=True, exist_ok=True)
    leaf = authority.issue_cert("127.0.0.1", "localhost")
    leaf.private_key_pem.write_to_path(directory / "tls.key")
    leaf.cert_chain_pems[0].write_to_path(directory / "tls.crt")
    authority.cert_pem.write_to_path(directory / "ca.crt")
    return authority
