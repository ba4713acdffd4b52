"""Tensor operators: the ways to store a tensor and apply it."""
