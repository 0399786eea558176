"""Sessions with switches, and the messages on them."""
