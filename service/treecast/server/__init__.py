"""The gRPC server. It keeps no state but caches, so any replica can serve any request."""
