"""Solving an equation whose reward reads U, by Newton's method."""
