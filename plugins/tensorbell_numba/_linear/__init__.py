"""Compiled linear solvers for policy evaluation."""
