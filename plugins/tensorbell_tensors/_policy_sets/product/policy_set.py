"""A policy set on a grid, whose choices are a product of controls that is never expanded."""

from __future__ import annotations

from typing import Literal

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_tensors._policy_sets.product.bound import enclose
from tensorbell_tensors._policy_sets.product.data import STOPS, ProductData, assemble
from tensorbell_tensors._policy_sets.product.graph import idle_nodes, make_proper
from tensorbell_tensors._policy_sets.product.improvement import improve
from tensorbell_tensors._policy_sets.product.infinite import finite_part
from tensorbell_tensors._policy_sets.product.terms import Extent

_NOTHING = np.zeros((1, 1))


@frozen(eq=False, slots=False)
class ControlProduct(ProductData):
    """A `PolicySet` in which each node's row is `common` plus one choice from each of `factors`.

    The factors are optimised one by one, so the work grows with the sum of their numbers of
    choices, not with the product. A policy is an integer array with a row for each node and a
    column for each factor. With `stopping`, a last column is 1 where the node stops.

    Parameters
    ----------
    size : int
        The number of nodes.
    common : Terms
        The parts of the rows that depend on no control. `Terms` gives the keys and shapes.
    factors : sequence of Terms
        The parts that depend on each control, or on each group of controls that interact. Unless
        every row sum is positive, at most one factor may have weights.
    fixed : ndarray of int
        The nodes that have a Dirichlet condition.
    fixed_values : ndarray
        Their values.
    stopping : ndarray, optional
        The payoff for stopping at each node (the obstacle). `-inf` (`+inf` under "min") forbids it.
    exponent : float, optional
        The exponent, below 1, of the power that the part "coefficient" multiplies.
    sense : {"max", "min"}, default "max"
        Whether the value is maximised or minimised.
    extent : Extent, optional
        Bounds on the rows over all choices: `offsets`, `choices` (of each factor), `diagonal` and
        its maximum `heaviest`, and the row sums' `least_slack` and `most_slack`. It is computed if
        it is left out, and holds for any product that has the same weights and row sums.
    in_norm : bool, default False
        Judge ties and errors by the largest value, as in a time step, and not by each node's own.
    settled : named tuple of ndarray of bool, optional
        As `finite_part` gives it: the nodes that are `infinite`, those that must stop (`stops`),
        and those whose loops the graph leaves `undecided`.

    Examples
    --------
    Howard's policy iteration on three nodes, of which the outer two are held at 0. The middle one
    can earn 2 without discount, or 6 at a discount rate of 2.

    >>> import numpy as np
    >>> from tensorbell_tensors import ControlProduct
    >>> weight = np.array([[0.0, 1.0, 0.0]])
    >>> product = ControlProduct(
    ...     size=3,
    ...     common={-1: weight, 1: weight},
    ...     factors=[{"rhs": np.array([[2.0], [6.0]]), "slack": np.array([[0.0], [2.0]])}],
    ...     fixed=np.array([0, 2]),
    ...     fixed_values=np.zeros(2),
    ... )
    >>> policy = product.blank()
    >>> for _ in range(2):
    ...     equation = product.equation(policy)
    ...     value = np.linalg.solve(equation.tensor.tocsr().toarray(), equation.rhs)
    ...     print(f"choice {policy[1, 0]} is worth {value[1]}")
    ...     policy = product.best(value, policy).policy
    choice 0 is worth 1.0
    choice 1 is worth 1.5
    """

    def plus(self, part: Literal["slack", "rhs"], amount: tb.Vector | float) -> ControlProduct:
        """Add to a part of every row, as an implicit time step does.

        Parameters
        ----------
        part : {"slack", "rhs"}
            The row sum (killing rate), or the source.
        amount : ndarray or float
            What to add: for each node, or for all.

        Returns
        -------
        ControlProduct
            A product with the same choices. Fixed values and payoffs for stopping are unchanged.
        """
        common = {**self.common, part: self.common.get(part, _NOTHING) + amount}
        extent = self.extent
        if part != "rhs":
            extent = Extent.of(common, self.factors)
        # This runs in every time step, and `evolve` takes several times as long.
        product = ControlProduct(
            self.size,
            common,
            self.factors,
            self.fixed,
            self.fixed_values,
            self.stopping,
            self.exponent,
            self.sense,
            extent,
            self.in_norm,
            self.settled,
        )
        # Neither of these depends on the common terms.
        vars(product).update(is_free=self.is_free, split_factors=self.split_factors)
        return product

    def with_idling(self) -> ControlProduct:
        """Give zero-reward end components their value of 0.

        A policy that stays in one for ever is improper, so its equation is singular. Stopping
        there for a payoff of 0 is worth the same, and is proper.

        Returns
        -------
        ControlProduct
            A product in which those nodes may stop for 0; this one, if there are none.
        """
        if self.extent.least_slack > 0:
            return self
        is_idle = idle_nodes(self)
        if not is_idle.any():
            return self
        forbidden = -np.inf if self.sense == "max" else np.inf
        payoff = np.where(is_idle, 0.0, forbidden)
        if self.stopping is not None:
            better_of = np.maximum if self.sense == "max" else np.minimum
            payoff = better_of(payoff, self.stopping)
        return evolve(self, stopping=payoff)

    def finite_part(
        self, blocked: Mask | None = None, *, is_time_step: bool = False
    ) -> ControlProduct:
        """Set aside the nodes whose value is infinitely bad, so that the others can be solved.

        From those, every policy may meet a forbidden choice or an infinite fixed value, or go on
        for ever at a loss. Call `with_idling` first, if going on for nothing is worth 0.

        Parameters
        ----------
        blocked : ndarray of bool, optional
            Nodes at which every choice but stopping is forbidden.
        is_time_step : bool, default False
            Whether a time derivative will be added, so that no policy goes on for ever.

        Returns
        -------
        ControlProduct
            One in which those nodes are fixed at 0, and each choice that leads to them is
            forbidden. Its `settled` marks them. If there is nothing to settle, it is this one.
        """
        return finite_part(self, blocked, is_time_step=is_time_step)

    def counts(self) -> Indices:
        """Count the choices.

        Returns
        -------
        ndarray of int
            Shaped as a policy, each of whose entries lies below its count.
        """
        columns = [np.full(self.size, count) for count in self.extent.choices]
        if self.stopping is not None:
            columns.append(1 + np.isfinite(self.stopping))
        counts = np.reshape(columns, (len(columns), self.size)).T.astype(np.intp)
        counts[self.fixed] = 1
        return counts

    def blank(self) -> tb.Policy:
        """Make the policy of zeros: every node takes its first choices, and none stops.

        Returns
        -------
        ndarray of int
            A new array, in Fortran order and of the narrowest type that holds every choice.
        """
        columns = len(self.factors) + (self.stopping is not None)
        dtype = np.min_scalar_type(max(self.extent.choices, default=1))
        return np.zeros((self.size, columns), dtype, order="F")

    def first(self) -> tb.Policy:
        """Choose the initial policy.

        Returns
        -------
        ndarray of int
            The best policy at a value of 1, made proper.
        """
        greedy = self.best(np.ones(self.size), self.blank())
        return self.ending(greedy.policy)

    def ending(self, policy: tb.Policy) -> tb.Policy:
        """Make a policy proper: from every node it reaches a discount, a fixed node or a stop.

        Parameters
        ----------
        policy : ndarray of int
            Any policy. It is not modified.

        Returns
        -------
        ndarray of int
            `policy`, with an attractor strategy where it is improper. A node from which no
            choice leads to an end stops if it may, and otherwise stays improper.
        """
        if self.extent.least_slack > 0:
            return policy
        return make_proper(self, policy)

    def allowed(self, policy: tb.Policy) -> tb.Policy:
        """Make a policy admissible.

        Parameters
        ----------
        policy : ndarray of int
            A policy of the right shape, such as one from another grid or time.

        Returns
        -------
        ndarray of int
            A copy, in which each forbidden choice is replaced by the first that is allowed.
        """
        policy = np.array(policy, order="F")
        for column, terms in enumerate(self.factors):
            source = terms.get("rhs")
            if source is None or not np.isinf(source).any():
                continue
            is_allowed = np.broadcast_to(np.isfinite(source), (len(source), self.size))
            choice = policy[:, column].astype(np.intp)
            is_forbidden = ~is_allowed[choice, np.arange(self.size)]
            policy[is_forbidden, column] = is_allowed[:, is_forbidden].argmax(axis=0)
        if self.stopping is not None:
            policy[np.isinf(self.stopping), STOPS] = 0
        policy[self.fixed] = 0
        return policy

    def equation(self, policy: tb.Policy) -> tb.Equation:
        """Assemble the equation that policy evaluation solves.

        Parameters
        ----------
        policy : ndarray of int
            The choices of every node.

        Returns
        -------
        Equation
            Its tensor is a `Stencil`, or a `WideStencil` if any part is a `Moves`. With `exponent`
            it has a `Power` as a lower-order term. The rows of fixed and stopped nodes are scaled
            like the others.
        """
        return assemble(self, policy)

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        """Improve a policy.

        Parameters
        ----------
        value : ndarray
            The value at which choices are compared.
        policy : ndarray of int
            The current choices, which are kept where they tie with the best up to rounding.

        Returns
        -------
        Best
            The best choices, and the residual of the Bellman equation.
        """
        return improve(self, value, policy)

    def bracket(self, value: tb.Vector, best: tb.Best) -> tb.Bracket | None:
        """Enclose the solution between a subsolution and a supersolution, with no linear solve.

        Parameters
        ----------
        value : ndarray
            An approximate solution.
        best : Best
            The result of `best` at that value.

        Returns
        -------
        Bracket or None
            The enclosure. It needs positive row sums and no positive exponent, or else rewards
            of one sign and no stopping. Only in the second case is it in proportion to each value.
        """
        return enclose(self, value, best.residual)
