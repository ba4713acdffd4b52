import pandas as pd
import pytest

import tensorbell as tb
from tensorbell_mdp import MDP

# State 2 is worth 4, and state 1 is worth u = 1.125 + (0.9 u + 0.4) / 2.
FRAME = pd.DataFrame(
    [(1, "fix", 2, 0.1, 1.125), (1, "fix", 1, 0.9, 1.125), (2, "keep", 2, 1, 2)],
    columns=["state", "action", "next_state", "probability", "reward"],
)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.set_index(["state", "action"]),
        FRAME.set_index("state", drop=False),
        FRAME.iloc[::-1, ::-1],
        FRAME.convert_dtypes(),
        FRAME.astype({"state": "category", "next_state": float, "probability": "float32"}),
        FRAME.astype({"state": str, "probability": str, "reward": object}),
    ],
)
def test_a_frame_however_it_is_typed_and_indexed(frame):
    solution = tb.solve(MDP.from_dataframe(frame, discount_factor=0.5))
    assert solution.value == pytest.approx([1.325 / 0.55, 4], rel=1e-9)
    assert solution.action(1) == "fix"
    assert not solution.record.notes


def test_columns_may_be_numbers():
    columns = {role: place for place, role in enumerate(FRAME)}
    model = MDP.from_dataframe(pd.DataFrame(FRAME.to_numpy()), columns=columns, horizon=1)
    assert tb.solve(model).value.tolist() == [1.125, 2]


@pytest.mark.parametrize("column", FRAME.columns)
def test_a_missing_value_is_named(column):
    frame = FRAME.assign(**{column: FRAME[column].where([True, False, True])})
    with pytest.raises(tb.InputError, match=f"row 1: the {column} is ''"):
        MDP.from_dataframe(frame, horizon=1)


def test_a_frame_and_a_file_are_not_confused():
    with pytest.raises(tb.InputError, match="use from_dataframe"):
        MDP.from_file(FRAME, horizon=1)
    with pytest.raises(tb.InputError, match="use from_file"):
        MDP.from_dataframe("t.csv", horizon=1)
