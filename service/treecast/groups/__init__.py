"""Live groups on a changing graph: what a tree should become. Knows nothing of gRPC or SQL."""
