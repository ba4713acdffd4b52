"""What `GridScheme` promises to a subclass, and what it demands of one."""

import attrs
import numpy as np
import pytest

import tensorbell as tb
from hjb.models import UNIT, solve
from tensorbell_hjb import (
    DO,
    OD,
    Control,
    Diffusion,
    Effort,
    Feature,
    GridScheme,
    Horizon,
    Neighbour,
    PowerTerm,
    Regimes,
    finite_differences,
)

LINEAR = {"volatility": 1, "reward": 1, "boundary": 0}
PLANE = {"domain": {**UNIT, "y": (0, 1)}, "volatility": {"x": 1, "y": 1}}
NEEDS = {
    Feature.SEVERAL_VARIABLES: PLANE,
    Feature.CORRELATION: {**PLANE, "correlation": "x / 2"},
    Feature.UNEVEN_GRID: {},
    Feature.CONTROLS: {"controls": {"a": Control(values=(-1, 1))}, "drift": "a"},
    Feature.CONTINUOUS_CONTROLS: {"controls": {"a": Control(from_=-1, to=1)}, "drift": "a"},
    Feature.NEUMANN: {"boundary": {"lower": 0, "upper": {"slope": 1}}},
    Feature.PERIODIC: {"boundary": "periodic", "discount_rate": 1},
    Feature.STATE_CONSTRAINT: {
        "volatility": "x",
        "boundary": {"lower": "constrained", "upper": 0},
        "discount_rate": 1,
    },
    Feature.STOPPING: {"stopping": 0.2},
    Feature.HORIZON: {"horizon": Horizon(1)},
    Feature.REGIMES: {"regimes": Regimes([[0, 1], [1, 0]])},
    Feature.EFFORT: {"effort": Effort(1, 1)},
    Feature.POWER: {"power": PowerTerm(1, 0.5)},
    Feature.EVENTS: {"horizon": Horizon(1), "events": [{"at": 0.5, "value": "U + 1"}]},
    Feature.AVERAGE_REWARD: {"criterion": "average", "boundary": {"slope": 0}},
    Feature.IMPULSES: {"discount_rate": 1, "impulses": [{"to": {"x": 0.5}, "reward": -0.01}]},
    Feature.SINGULAR: {"singular": [{"direction": {"x": 1}, "reward": -0.1}]},
    Feature.REACTION: {"reward": "1 - U^3"},
    Feature.JUMPS: {"jumps": [{"rate": 1, "to": {"x": "x / 2"}}]},
}


def scheme(weights=finite_differences, features=(), efforts=None, **options):
    members = {
        "weights": staticmethod(weights),
        "features": frozenset(features),
        "effort_values": lambda self, model: efforts,
    }
    return type("Mine", (GridScheme,), members)(intervals=4, **options)


@pytest.mark.parametrize("feature", Feature)
def test_a_feature_is_refused_unless_it_is_declared(feature):
    model = Diffusion(**{"domain": UNIT, **LINEAR, **NEEDS[feature]})
    options = {"steps": 3, "cluster": 0.3 if feature is Feature.UNEVEN_GRID else None}
    lacking = scheme(features=set(Feature) - {feature}, **options)
    message = f"Mine does not support {feature.value} \\({feature}\\),"
    with pytest.raises(tb.InputError, match=message):
        tb.solve(model, discretization=lacking)
    with pytest.raises(tb.InputError, match=message):
        lacking.pose(model)

    needed = {feature}
    if feature is Feature.CORRELATION:
        needed.add(Feature.SEVERAL_VARIABLES)
    if feature is Feature.AVERAGE_REWARD:
        needed.add(Feature.NEUMANN)
    if feature is Feature.EVENTS:
        needed.add(Feature.HORIZON)
    if feature is Feature.CONTINUOUS_CONTROLS:
        needed.add(Feature.CONTROLS)
    found = tb.solve(model, discretization=scheme(features=needed, **options))
    assert found.value == pytest.approx(
        tb.solve(model, discretization=OD(intervals=4, **options)).value
    )


def test_each_key_of_the_model_is_basic_or_has_a_feature():
    """A new key must come with a feature, or older schemes would solve without it."""
    basic = {"domain", "boundary", "volatility", "drift", "discount_rate", "reward"}
    basic |= {"sense", "parameters", "guess", "criterion"}  # the last has AVERAGE_REWARD
    keys = {field.name for field in attrs.fields(Diffusion) if field.init}
    assert keys - basic <= {feature.name.lower() for feature in Feature}


def overwrite(coefficients):
    coefficients.drift[0][...] = 0


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (lambda c: None, "returned NoneType"),
        (lambda c: {(1,): 1.0}, "returned a dict of tuple"),
        (lambda c: [], "returned no neighbours"),
        (lambda c: [Neighbour(1, 1.0)], "the offset 1"),
        (lambda c: [Neighbour((2,), 1.0)], r"the offset \(2,\)"),
        (lambda c: [Neighbour((0,), 1.0)], r"the offset \(0,\)"),
        (lambda c: [Neighbour((1.0,), 1.0)], r"the offset \(1.0,\)"),
        (lambda c: [Neighbour((1, 0), 1.0)], r"the offset \(1, 0\)"),
        (lambda c: [Neighbour((1,), "1")], "of type str"),
        (lambda c: [Neighbour((1,), 1j)], "of type complex"),
        (lambda c: [Neighbour((1,), np.ones(5))], r"of shape \(5,\).*\(1, 5, 1\)"),
        (lambda c: [Neighbour((1,), np.ones((2, 5, 1)))], r"of shape \(2, 5, 1\)"),
        (lambda c: [Neighbour((1,), 0.5 - c.drift[0])], "the weight -0.25 .* at x = 0.75"),
        (lambda c: [Neighbour((1,), np.nan)], "the weight nan"),
        (lambda c: [Neighbour((1,), np.inf)], "the weight inf"),
        (lambda c: [Neighbour((1,), c.drift[1])], "failed with IndexError"),
        (overwrite, "failed with ValueError.*read-only"),
    ],
)
def test_wrong_weights_name_the_scheme_and_the_method(weights, message):
    with pytest.raises(tb.PluginError, match=f"Mine.weights .*{message}"):
        solve(scheme(weights), **LINEAR, drift="x")


def test_weights_add_up_and_are_ignored_at_dirichlet_nodes():
    def weights(coefficients):
        half = np.full(coefficients.shape, 4.0)
        half[:, [0, -1]] = np.nan
        return [Neighbour((-1,), 8), Neighbour((1,), half), Neighbour((np.int64(1),), half)]

    assert solve(scheme(weights), **LINEAR).at(0.5) == pytest.approx(0.25)


def test_features_must_be_members_of_the_enumeration():
    with pytest.raises(tb.PluginError, match="Mine.features"):
        solve(scheme(features={"stopping"}), **LINEAR, stopping=0)


def test_a_scheme_may_treat_effort_as_a_control():
    """An effort of 2 is worth 2 / (1/2 + 2), and one of 4 less."""
    model = {"discount_rate": 0.5, "effort": Effort(1, 1), "boundary": "constrained"}
    features = {Feature.EFFORT, Feature.STATE_CONSTRAINT}
    found = solve(scheme(features=features, efforts=[0, 2, 4]), **model)
    assert found.value == pytest.approx(0.8)
    with pytest.raises(tb.PluginError, match="Mine.effort_values"):
        solve(scheme(features=features, efforts=[-1, 2]), **model)


def test_the_bundled_schemes_are_grid_schemes():
    assert isinstance(DO(), OD)
    assert isinstance(OD(), GridScheme)


@pytest.mark.parametrize("control", [Control(values=(0, 1)), Control(from_=0, to=1)])
def test_a_scheme_is_told_where_each_node_lies(control):
    def weights(coefficients):
        x = coefficients.coordinates(0)
        assert np.allclose(coefficients.volatility[0], 1 + x)
        seen.update(x.ravel().tolist())
        return finite_differences(coefficients)

    seen = set()
    model = Diffusion(
        domain=UNIT, controls={"a": control}, volatility="1 + x", drift="a", reward=1, boundary=0
    )
    tb.solve(model, discretization=scheme(weights, Feature, nodes=[0, 0.1, 0.5, 1]))
    assert {0.1, 0.5} <= seen <= {0, 0.1, 0.5, 1}
