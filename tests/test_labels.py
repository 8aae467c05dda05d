"""Classes and columns, from the training file through the model to `apply`."""

import numpy as np
import pytest

from tests.helpers import assert_refused, cli

FLOWERS = "petal,sepal,Species\n" + "3,0,iris\n0,3,rose\n-3,-3,tulip\n" * 3


@pytest.fixture
def train(tmp_path):
    def run(content, *words):
        (tmp_path / "train").write_text(content)
        return cli("solve", tmp_path / "train", "--method", "dcd", "--intercept", "-o", tmp_path / "model.npz", *words)

    return run


@pytest.fixture
def apply(tmp_path):
    def run(content):
        (tmp_path / "test").write_text(content)
        return cli("apply", tmp_path / "model.npz", tmp_path / "test", "--json")

    return run


def test_many_classes_are_listed(train):
    assert_refused(train(FLOWERS, "--label", "species"), "3: iris, rose, tulip", "--positive CLASS")
    assert_refused(train(FLOWERS, "--label", "species", "--positive", "lily"), "none of")
    assert_refused(train(FLOWERS), "line 2", "--label 'Species'")
    assert_refused(train("1 1:1\n1 1:2\n"), "has 1: 1.")


def test_what_was_inferred_is_said(train):
    said = " ".join(train(FLOWERS, "--label", 3, "--positive", "rose").out.split())
    assert "9 samples, 2 features" in said and "labels in column 3, 'Species'" in said and "'rose' is positive" in said
    found = train("2 0:1\n4 1:1\n", "--json").json["data"]
    assert (found["format"], found["index_base"], found["classes"]) == ("LIBSVM", 0, [2, 4])


@pytest.mark.parametrize(
    ("content", "accuracy"),
    [
        ("petal,sepal,Species\n0,3,rose\n3,0,lily\n", 1),
        ("species;sepal;petal\nrose;3;0\nrose;0;3\n", 0.5),
        ("0,3,rose\n3,0,iris\n", 1),
        ("sepal,petal\n3,0\n0,3\n", None),
        ("0,3\n3,0\n", None),
    ],
)
def test_the_model_remembers_its_columns_and_classes(train, apply, content, accuracy):
    assert train(FLOWERS, "--label", "species", "--positive", "rose").status == 0
    found = apply(content).json
    assert found["predictions"] == ["rose", "rest"] and found.get("accuracy") == accuracy


def test_other_columns_are_refused(train, apply):
    assert train(FLOWERS, "--label", "species", "--positive", "rose").status == 0
    assert_refused(apply("petal,stem,Species\n0,3,rose\n"), "lacks the model's column 'sepal'")
    assert_refused(apply("0,3,rose,4\n"), "3 features, and the model 2")


def test_one_number_against_the_rest(train, apply, tmp_path):
    rows = "1 1:3\n2.0 2:3\n3 1:-3 2:-3\n"
    assert train(rows, "--positive", "+2").status == 0
    assert apply(rows).json["accuracy"] == 1
    against_rest = np.load(tmp_path / "model.npz")["coef"]
    assert train("-1 1:3\n1 2:3\n-1 1:-3 2:-3\n").status == 0
    assert (np.load(tmp_path / "model.npz")["coef"] == against_rest).all()


@pytest.mark.parametrize("classes", [("0", "1"), ("2.000000", "4"), ("-1", "+1"), ("No", "yes")])
def test_any_two_classes_give_the_same_model(train, apply, tmp_path, classes):
    assert train("-1 1:1 2:.5\n1 1:-2 2:1\n").status == 0
    clean, content = np.load(tmp_path / "model.npz")["coef"], "{},1,.5\n{},-2,1\n".format(*classes)
    assert train(content).status == 0
    assert (np.load(tmp_path / "model.npz")["coef"] == clean).all() and apply(content).json["accuracy"] == 1


@pytest.mark.parametrize(
    ("top", "fragment"),
    [("id,a,b\n", "first column, 'id'"), ("0,1,2\n", "add --header"), ("y,a,b\n", None), ("", None)],
)
def test_a_guess_is_warned_of(train, top, fragment):
    warned = train(top + "1,5,3\n0,2,9\n" * 3).err
    assert fragment in warned if fragment else "warning" not in warned
