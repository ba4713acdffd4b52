"""Policy iteration. Start reading at `algorithm`."""
