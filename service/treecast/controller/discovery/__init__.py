"""Finding how the switches are wired, and keeping the server's topology so."""
