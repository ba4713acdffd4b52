"""The command line. Its modules import NumPy only once a command runs."""
