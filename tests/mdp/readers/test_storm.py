import pytest

import tensorbell as tb
from tensorbell_mdp import MDP

stormpy = pytest.importorskip("stormpy")

# A ride gets home half of the time, and a taxi always.
COMMUTE = """
mdp
module commute
  s : [0..1];
  [ride] s=0 -> 0.5 : true + 0.5 : (s'=1);
  [taxi] s=0 -> (s'=1);
  [] s=1 -> true;
endmodule
label "home" = s=1;
rewards "fare" [ride] true : 1; [taxi] true : 3; endrewards
rewards "bother" s=0 : 10; [ride] true : 1; endrewards
"""
COIN = """
dtmc
{constants}
module coin
  s : [0..1];
  [] s=0 -> 1-p : true + p : (s'=1);
  [] s=1 -> true;
endmodule
label "heads" = s=1;
"""
QUARTER = COIN.format(constants="const double p = 1/4;")


@pytest.fixture
def program(tmp_path):
    def parse(text):
        path = tmp_path / "model.prism"
        path.write_text(text)
        return stormpy.parse_prism_program(path, prism_compatibility=True)

    return parse


@pytest.mark.parametrize("number", [float, stormpy.Rational])
@pytest.mark.parametrize(
    ("rewards", "cost", "action"), [("fare", 2, "ride"), ("bother", 10, "taxi")]
)
def test_labels_rewards_and_action_names(program, number, rewards, cost, action):
    options = stormpy.BuilderOptions(build_full=True)
    built = stormpy.build_model[number](program(COMMUTE), options=options)
    found = tb.solve(MDP.from_stormpy(built, rewards=rewards, goal="home", sense="min"))
    assert found.at(0) == pytest.approx(cost)
    assert found.action(0) == action


def test_the_only_reward_structure_needs_no_name(program):
    parsed = program(COMMUTE)
    built = stormpy.build_model(parsed, stormpy.parse_property('R{"fare"}max=? [F "home"]', parsed))
    found = tb.solve(MDP.from_stormpy(built, goal="home"))
    assert found.at(0) == pytest.approx(3)
    assert found.action(0) == 1


def test_a_chain_without_rewards(program):
    built = stormpy.build_model(program(QUARTER))
    assert tb.solve(MDP.from_stormpy(built, rewards=1, goal="heads")).at(0) == pytest.approx(4)
    assert tb.solve(MDP.from_stormpy(built, reach="heads", horizon=2)).at(0) == 7 / 16


def test_transition_rewards(tmp_path):
    texts = {
        "tra": "mdp\n0 0 0 0.75\n0 0 1 0.25\n0 1 1 1\n1 0 1 1\n",
        "lab": "#DECLARATION\ninit end\n#END\n0 init\n1 end\n",
        "rew": "0 0 0 2\n0 0 1 5\n0 1 1 7\n",
    }
    for suffix, text in texts.items():
        (tmp_path / suffix).write_text(text)
    built = stormpy.build_model_from_explicit(
        tmp_path / "tra", tmp_path / "lab", transition_rewards=tmp_path / "rew"
    )
    assert tb.solve(MDP.from_stormpy(built, goal="end")).at(0) == pytest.approx(3 * 2 + 5)
    assert tb.solve(MDP.from_stormpy(built, goal="end", sense="min")).at(0) == pytest.approx(7)


@pytest.mark.parametrize(
    ("text", "build", "rewards", "message"),
    [
        (COMMUTE, stormpy.build_model, None, "'bother', 'fare'. Choose one"),
        (COMMUTE, stormpy.build_model, "fair", "Did you mean 'fare'"),
        (QUARTER, stormpy.build_model, None, "no reward structure"),
        (QUARTER.replace("dtmc", "ctmc"), stormpy.build_model, 1, "continuous-time"),
        (
            COIN.format(constants="const double p;"),
            stormpy.build_model[stormpy.RationalFunction],
            1,
            "parametric",
        ),
        (QUARTER, stormpy.build_model[stormpy.Interval], 1, "intervals"),
        (QUARTER, lambda parsed: parsed, 1, "takes a built model"),
    ],
    ids=["unnamed", "misspelt", "none", "ctmc", "parametric", "interval", "program"],
)
def test_refusals(program, text, build, rewards, message):
    built = build(program(text))
    with pytest.raises(tb.InputError, match=message):
        MDP.from_stormpy(built, rewards, discount_factor=0.9)
