"""Optimal totals where they are finite: component by component, in topological order."""
