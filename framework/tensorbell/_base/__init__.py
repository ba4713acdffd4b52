"""Errors, array types and printed digits, which every layer uses."""
