"""The limits on one request, and on all work in flight together."""
