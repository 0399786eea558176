"""Forwarding rules for a group's revisions, and their OpenFlow and P4Runtime forms."""
