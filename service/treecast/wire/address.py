"""Where a server listens, and a client looks, unless told otherwise."""

DEFAULT_ADDRESS = "127.0.0.1:50051"
