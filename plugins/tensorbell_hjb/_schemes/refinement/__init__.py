"""A scheme on other grids: coarser, finer and wider ones."""
