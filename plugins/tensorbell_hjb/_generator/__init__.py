"""The discrete generator, and the other terms of the Bellman equation on one grid."""
