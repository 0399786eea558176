"""Measurements, as ratios in one run. `make bench` writes them into the docs."""
