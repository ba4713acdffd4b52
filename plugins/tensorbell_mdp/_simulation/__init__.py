"""Monte Carlo: the paths of a decision process under the policy of a solution."""
