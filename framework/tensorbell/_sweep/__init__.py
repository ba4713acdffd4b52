"""One problem over a grid of settings. Keep this file empty: see `workers`."""
