"""The derivatives of the value by time and by parameters."""
