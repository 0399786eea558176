"""Live groups: their writes, their stored plan, their runs and their rules."""
