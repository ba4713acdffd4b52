"""Undiscounted decision processes: graph searches, and a pass through the components in order."""
