"""From a request to a checked tree. Internal: use `treecast.solve`."""
