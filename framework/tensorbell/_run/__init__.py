"""Loading a problem, solving it and saving the answer."""
