"""Node programs that several protocols share. Internal."""
