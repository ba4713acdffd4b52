"""What a problem may ask of a scheme beyond a linear, stationary equation in one variable."""

from __future__ import annotations

from enum import Enum

from tensorbell_hjb._model.parsing import ParsedModel


class Feature(Enum):
    """Something that a problem may need, and that a `GridScheme` must declare to be given it.

    A scheme that declares none solves stationary problems in one variable without controls, on
    an even grid with Dirichlet sides. Later releases add members, so list those that you have
    tested by name: `frozenset(Feature)` would also claim the ones to come.

    Attributes
    ----------
    SEVERAL_VARIABLES
        Two or three variables. The scheme gives neighbours along each.
    CORRELATION
        Mixed derivatives. The scheme reads `Coefficients.correlation`.
    UNEVEN_GRID
        The options `nodes` and `cluster`. Spacings are arrays, and differ below and above.
    CONTROLS
        Coefficients may vary along their first axis, that of the choices.
    CONTINUOUS_CONTROLS
        The scheme is also asked about trial actions at lists of nodes, so it must work entry by
        entry. The second axis then runs along such a list, and the later ones have length 1.
    NEUMANN
        Sides with a `slope`. A neighbour beyond one is replaced by its mirror image.
    STATE_CONSTRAINT
        `"constrained"` sides. Choices that would leave are forbidden there, and any weight that
        remains on a neighbour beyond the side is dropped.
    PERIODIC
        `"periodic"` sides. A neighbour beyond one is the node as far inside the opposite side.
    STOPPING, HORIZON, REGIMES, EFFORT, POWER
        The model's keys of those names. They ask nothing more of the scheme's weights, but a
        method that is derived for one equation may not suit another.
    REACTION
        A `reward` that reads U. It asks nothing of the weights.
    IMPULSES, SINGULAR
        The model's keys of those names. They replace whole rows, and ask nothing of the weights.
    EVENTS
        The model's `events`. They act between time steps, and ask nothing of the weights.
    JUMPS
        The model's `jumps`. They are added to the rows, beside the scheme's weights.
    AVERAGE_REWARD
        `criterion = "average"`. It asks nothing of the weights.
    """

    SEVERAL_VARIABLES = "several variables"
    CORRELATION = "correlation"
    UNEVEN_GRID = "an uneven grid"
    CONTROLS = "controls"
    CONTINUOUS_CONTROLS = "continuous controls"
    NEUMANN = "Neumann sides"
    STATE_CONSTRAINT = "state constraints"
    PERIODIC = "periodic sides"
    STOPPING = "stopping"
    HORIZON = "a horizon"
    REGIMES = "regimes"
    EFFORT = "effort"
    POWER = "a power"
    EVENTS = "events"
    JUMPS = "jumps"
    IMPULSES = "impulses"
    SINGULAR = "singular control"
    AVERAGE_REWARD = "the average criterion"
    REACTION = "a reward that reads U"


def required_features(model: ParsedModel) -> list[Feature]:
    """The features that a model needs on any grid."""
    kinds = {side.kind for side in model.sides}
    has_several_variables = len(model.domain) > 1
    needs = (
        (Feature.SEVERAL_VARIABLES, has_several_variables),
        (Feature.CORRELATION, has_several_variables and _is_correlated(model)),
        (Feature.CONTROLS, bool(model.controls)),
        (Feature.CONTINUOUS_CONTROLS, bool(model.ranges)),
        (Feature.NEUMANN, "neumann" in kinds),
        (Feature.STATE_CONSTRAINT, "state constraint" in kinds),
        (Feature.PERIODIC, "periodic" in kinds),
        (Feature.STOPPING, model.stopping is not None),
        (Feature.HORIZON, model.horizon is not None),
        (Feature.REGIMES, model.regimes is not None),
        (Feature.EFFORT, model.effort is not None),
        (Feature.POWER, model.power is not None),
        (Feature.AVERAGE_REWARD, model.is_average),
        (Feature.REACTION, model.has_reaction),
        (Feature.IMPULSES, any(not item.is_push for item in model.interventions)),
        (Feature.SINGULAR, any(item.is_push for item in model.interventions)),
        (Feature.EVENTS, any(event.acts for event in model.events)),
        (Feature.JUMPS, bool(model.jumps)),
    )
    return [feature for feature, is_needed in needs if is_needed]


def _is_correlated(model: ParsedModel) -> bool:
    """Whether any correlation is given as other than the number 0."""
    functions = model.functions.items()
    return any(key.startswith("correlation") and item.number != 0 for key, item in functions)
