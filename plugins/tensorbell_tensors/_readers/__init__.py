"""Tensor and vector files."""
