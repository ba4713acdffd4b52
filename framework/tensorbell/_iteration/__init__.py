"""Policy iteration: evaluation, improvement, stopping and error bounds."""
