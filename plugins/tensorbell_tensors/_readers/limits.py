"""Memory estimates, by which a reader refuses a file before it allocates what the header claims."""

BYTES_PER_ROW = 160.0  # the vectors of a solve, however few entries the tensor has
MAX_COUNT = 10**30  # beyond any memory; a product of sizes is cut to this, so that it fits a float
