"""Continuous controls: the Hamiltonian at trial actions, its maximum, and the policy set."""
