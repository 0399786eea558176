"""What each switch should hold, and writing it there."""
