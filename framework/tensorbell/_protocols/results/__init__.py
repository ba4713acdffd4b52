"""What a solve returns: the solution, its record, and all that is read from it later."""
