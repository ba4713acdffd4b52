"""`ChoiceTable`: the policy set with a row for each choice of each state."""
