"""From files and from other libraries' arrays to state-action pairs."""
