"""What lies beyond the switches: members, senders, and the groups that join them."""
