"""The long-run average reward: the gain of each state, and then the bias."""
