"""Storage of topologies and runs. Internal: only the `treecast` package calls it."""
