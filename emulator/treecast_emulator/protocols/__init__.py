"""One protocol a module; each has a `run(fabric)` that sequences its stages. Internal."""
