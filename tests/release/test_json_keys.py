"""Each command's JSON has the keys that it was released with, for each family apart."""

import json

import pytest

from tests.release import answers


@pytest.mark.parametrize("group", answers.GROUPS)
def test_the_keys_are_the_pinned_ones(tmp_path, group):
    pinned = json.loads(answers.PINNED.read_text())[group]
    found = answers.answers(group, tmp_path)
    assert found.keys() == pinned.keys()
    for command, answer in found.items():
        keys = answers.keys_of(answer)
        assert not set(pinned[command]) - keys, f"users' programs rely on these keys of {command}"
        assert not keys - set(pinned[command]), f"pin these keys of {command}: see answers.py"


def test_keys_are_found_at_any_depth():
    answer = {"best": {"s": 2}, "scaling": [{"ranks": 1}, {"basis": {"network": "measured"}}]}
    expected = {"best", "best.s", "scaling", "scaling[].ranks", "scaling[].basis", "scaling[].basis.network"}
    assert answers.keys_of(answer) == expected
