"""Ranks that were given different commands, options or copies of a file."""

import numpy as np
import pandas as pd
import pytest

from alphabeta import InputError
from alphabeta.estimators import LogisticRegression, Ridge
from tests.support import api_tasks
from tests.support.helpers import SMALL, Outcome, assert_refused, cli, under_launcher

ROWS = [f"{row % 2} 1:{row % 7 + 1} 2:{row % 5 + 1}\n" for row in range(30)]


def launched(*commands):
    script = (
        "import sys; from alphabeta.cli.main import main; from alphabeta.parallel.launch import announced_rank\n"
        f"sys.exit(main({[list(map(str, words)) for words in commands]}[announced_rank()]))"
    )
    done = under_launcher(len(commands), "-c", script)
    return Outcome(done.returncode, done.stdout, done.stderr)


def solved(pool, *calls):
    return pool.run(len(calls), api_tasks.own_call, calls)


def fitted(pool, *fits):
    return pool.run(len(fits), api_tasks.own_fit, fits)


def assert_all_refused(outcomes, *fragments):
    assert all(isinstance(outcome, InputError) for outcome in outcomes) and len(set(map(str, outcomes))) == 1
    assert all(fragment in str(outcomes[0]) for fragment in fragments), outcomes[0]


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("first", "second", "fragment"),
    [
        (["--lam", 0.1], ["--lam", 0.2], "--lam 0.2' on rank 1, but 'solve FILE --method dcd --lam 0.1' on rank 0"),
        (["-s", 1], ["-s", 0], "must be 1 or more"),
        (["--lam", -1], [], "not negative"),
    ],
)
def test_other_flags_on_one_rank_are_refused(first, second, fragment):
    words = ["solve", SMALL, "--method", "dcd"]
    assert_refused(launched(words + first, words + second), fragment)


@pytest.mark.mpi
def test_each_rank_may_have_its_own_copy_of_the_data(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text("".join(ROWS))
    commands = [["solve", tmp_path / name, "--method", "bcd", "--tol", 1e-12, "--json"] for name in "ab"]
    assert launched(*commands).json["objective"] == pytest.approx(cli(*commands[0]).json["objective"], rel=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize("words", [["validate"], ["calibrate", "--ranks-per-node=2", "-o", "unused.toml", "--log"]])
def test_copies_of_a_command_that_needs_no_mpi_report_their_own_errors(words):
    outcome = launched(["--version"], [*words, "absent.txt"])
    assert outcome.status == 2 and outcome.err.count("alphabeta: error") == 1 and "absent.txt" in outcome.err


@pytest.mark.parametrize("copy", [ROWS[:20], ROWS[::-1], ROWS * 2], ids=["cut", "as long", "longer"])
def test_another_file_on_one_rank_is_refused(pool, tmp_path, copy):
    (tmp_path / "a").write_text("".join(ROWS))
    (tmp_path / "b").write_text("".join(copy))
    outcomes = solved(pool, *({"X": tmp_path / name, "method": "dcd"} for name in "aab"))
    assert_all_refused(outcomes, f"{len(''.join(copy))} bytes", "on rank 2", f"{tmp_path / 'b'} must be")


def test_a_large_copy_that_ends_otherwise_is_refused(pool, tmp_path):
    for name, last in zip("ab", ROWS, strict=False):
        (tmp_path / name).write_text("".join(ROWS) * 5000 + last)
    assert_all_refused(solved(pool, *({"X": tmp_path / name, "method": "dcd"} for name in "ab")), "on rank 1")


def test_other_labels_or_groups_on_one_node_are_refused(pool, tmp_path):
    for node, numbers in (("a", "0\n1\n1\n"), ("b", "0\n1\n0\n")):
        (tmp_path / node).mkdir()
        (tmp_path / node / "numbers").write_text(numbers)
        np.save(tmp_path / node / "X.npy", np.eye(3))
    for option, call in (("labels", {"method": "dcd"}), ("groups", {"method": "prox-bcd", "problem": "group-lasso"})):
        call |= {"X": "X.npy"} if option == "labels" else {"X": np.eye(3), "y": [1, 2, 3]}
        outcomes = solved(pool, *(call | {option: "numbers", "folder": tmp_path / node} for node in "ab"))
        assert_all_refused(outcomes, f"the {option}' file", "Make numbers the same")


@pytest.mark.parametrize(
    ("other", "fragment"),
    [
        ({"lam": 0.2}, "lam is 0.2 on rank 1, but 0.1 on rank 0"),
        ({"s": 2}, "s is 2 on rank 1, but None"),
        ({"lam": -1}, "lam is -1"),
        ({"seed": 1}, "seed is 1"),
        ({"trace": True}, "trace is True"),
        ({"X": "synthetic:uniform:200,40,0.3"}, "the data is synthetic:uniform:200,40,0.3"),
        ({"X": np.eye(2), "y": [0, 1]}, "X is None on rank 1, but a file"),
    ],
)
def test_another_call_on_one_rank_is_refused(pool, other, fragment):
    call = {"X": SMALL, "method": "dcd", "lam": 0.1}
    assert_all_refused(solved(pool, call, call | other), fragment)


def test_the_machine_is_the_first_ranks(pool):
    call = {"X": SMALL, "method": "dcd", "s": "auto", "tol": 0.01}
    first, second = solved(pool, call | {"machine": "cloud-ethernet"}, call | {"machine": "absent.toml"})
    assert first["s"] == second["s"] > 1


@pytest.mark.parametrize("names", [("ab", "ac"), ([20, 30], [10, 20]), ([0, 1], [1, 0])])
def test_frames_with_other_columns_are_refused(pool, names):
    frames = [pd.DataFrame(np.eye(2), columns=list(own)) for own in names]
    calls = [{"X": None, "method": "bcd"}, *({"X": frame, "y": [0, 1], "method": "bcd"} for frame in frames)]
    assert_all_refused(solved(pool, *calls), "rank 2 has the column", "where rank 1 has")
    assert_all_refused(fitted(pool, *((Ridge(), frame, [0, 1]) for frame in frames)), "has the column")
    assert_all_refused(fitted(pool, *((Ridge(), np.eye(2), frame) for frame in frames)), "has the column")


@pytest.mark.parametrize(
    ("kind", "targets", "fragment"),
    [
        (Ridge, (np.ones((2, 2)), np.ones((2, 3))), "y is 3 column(s) of numbers on rank 1, but 2"),
        (LogisticRegression, ([0, 1], ["0", "1"]), "of text on rank 1"),
    ],
)
def test_targets_of_another_kind_are_refused(pool, kind, targets, fragment):
    assert_all_refused(fitted(pool, *((kind(), np.eye(2), y) for y in targets)), fragment)


def test_equal_data_counts_once_whatever_its_types(pool):
    calls = ({"X": np.eye(2), "y": y, "method": "bcd"} for y in ([0, 1], [0.0, 1.0]))
    assert solved(pool, *calls)[0]["samples"] == 2


def test_estimators_may_differ_only_in_their_random_state(pool):
    def with_options(*options):
        return fitted(pool, *((LogisticRegression(**one), np.eye(2), [0, 1]) for one in options))

    assert_all_refused(with_options({}, {"fit_intercept": False}), "fit_intercept is False on rank 1")
    assert np.array_equal(*with_options({"random_state": 1}, {"random_state": 2}))
