"""What is computed from a problem or from several solves of it."""
