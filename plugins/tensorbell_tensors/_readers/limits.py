"""Memory estimates, by which a reader refuses a file before it allocates what the header claims."""

from tensorbell.toolkit import require_memory

BYTES_PER_ROW = 160.0  # a solve holds about twenty vectors, however few entries the tensor has
BYTES_PER_DENSE_ENTRY = 16.0  # as it is read, and again as a double
MAX_COUNT = 10**30  # beyond any memory; a product of sizes is cut to this, so that it fits a float


def require_rows_fit(size: int) -> None:
    """Refuse a tensor with too many rows to solve."""
    require_memory(BYTES_PER_ROW * size, f"A tensor of {size:,} rows", "Check its size.")
