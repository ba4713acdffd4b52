"""Errors and array types, which every layer uses."""
