"""The `mdp` model of a problem file: a table, or PRISM's or Storm's explicit files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Literal

from attrs import field, frozen

import tensorbell as tb
from tensorbell_mdp._mdp import MDP
from tensorbell_mdp._model.problem import DecisionProblem, Horizon
from tensorbell_mdp._model.state_sets import Goal
from tensorbell_mdp._reduce import Reduce
from tensorbell_mdp._simulation.estimate import simulate
from tensorbell_mdp._simulation.sample import sample_paths


@frozen(slots=False)
class MDPFiles(tb.Options):
    """A Markov decision process whose transitions are in a file."""

    transitions: Path = field(metadata={"help": "A CSV or .xlsx table, or a .tra file."})
    discount_factor: float | None = tb.option(
        None, "It may be 1, which is the default with a goal, reach or a horizon.", least=0, most=1
    )
    sense: tb.Sense = tb.option("max", "Whether rewards are maximised or minimised.")
    goal: Goal | None = tb.option(None, "Labels or states at which the process ends.")
    horizon: Horizon | None = tb.option(None, "A number of decisions, and terminal values.")
    rewards: Path | Sequence[Path] = tb.option(
        (), "With a .tra file: state or transition rewards, which add up."
    )
    labels: Path | None = tb.option(None, "With a .tra file: its .lab file.")
    encoding: str | None = tb.option(
        None, "That of a CSV table which is not Unicode or Windows-1252."
    )
    reach: Goal | None = tb.option(
        None, "Labels or states. The value is the probability of reaching them.", added=True
    )
    avoid: Goal | None = tb.option(
        None, "With reach: labels or states that must not be entered first.", added=True
    )
    criterion: Literal["total", "average"] = tb.option(
        "total", "The expected sum of the rewards, or their long-run average.", added=True
    )
    columns: Mapping[str, str] | None = tb.option(
        None, 'A table\'s own headings, as in { next_state = "dest" }.', added=True
    )
    sheet: str | None = tb.option(
        None, "With an .xlsx file: the worksheet, if several have transitions.", added=True
    )

    @cached_property
    def loaded(self) -> MDP:
        """The process, which is read on first use."""
        return MDP.from_file(
            self.transitions,
            rewards=self.rewards,
            labels=self.labels,
            encoding=self.encoding,
            columns=self.columns,
            sheet=self.sheet,
            discount_factor=self.discount_factor,
            sense=self.sense,
            goal=self.goal,
            horizon=self.horizon,
            reach=self.reach,
            avoid=self.avoid,
            criterion=self.criterion,
        )

    @property
    def problem(self) -> DecisionProblem:
        """That of the loaded process."""
        return self.loaded.problem

    def discretization(self) -> Reduce:
        """That of the loaded process."""
        return self.loaded.discretization()

    def simulator(self) -> tb.Simulator:
        """What the command `simulate` runs."""
        return tb.Simulator(simulate, sample_paths)
