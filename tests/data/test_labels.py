"""Classes and columns, from the training file through the model to `apply`."""

import numpy as np
import pandas
import pytest
from scipy import sparse

from alphabeta import Model, solve
from tests.support import tasks
from tests.support.helpers import assert_refused, cli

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


def test_a_row_that_is_commented_out_adds_no_class(train):
    found = train("class,a\nrose,1\niris,-1\n#rose,5\nrose,2\n", "--positive", "rose", "--json").json["data"]
    assert (found["samples"], found["classes"]) == (3, ["iris", "rose"])


NAMED = "id,petal,seen on,sepal,Species\n" + "".join(
    f"p{at},{row[0]},{at + 1}.3.2020,{row[1]},{row[2]}\n"
    for at, row in enumerate(line.split(",") for line in FLOWERS.split()[1:])
)
BARE = NAMED.partition("\n")[2]


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(
    ("content", "label", "drop"),
    [(NAMED, "species", ("ID", "seen on")), (BARE, "5", ("3", "1")), (BARE, "-1", ("1", "-3"))],
    ids=["names", "numbers", "from the end"],
)
def test_dropped_columns_are_not_read(pool, tmp_path, ranks, content, label, drop):
    (tmp_path / "table").write_text(content)
    found = pool.run(ranks, tasks.read, str(tmp_path / "table"), True, label, None, False, drop)
    pieces = sorted((piece for own, _, _ in found for piece in own), key=lambda piece: piece[0])
    rows = sparse.vstack([sparse.csr_array(matrix) for _, matrix in pieces]).toarray()
    assert rows.tolist() == [[3, 0], [0, 3], [-3, -3]] * 3 and found[0][1].tolist() == ["iris", "rose", "tulip"] * 3


@pytest.mark.parametrize(
    ("trained", "content"),
    [
        (NAMED, "sepal,id,petal\n3,a,0\n0,b,3\n"),
        (NAMED, "petal,sepal,Species\n0,3,rose\n3,0,iris\n"),
        (NAMED, "a,0,,3,rose\nb,3,,0,iris\n"),
        (BARE, "7,0,1,3,rose\n8,3,1,0,iris\n"),
        (BARE, "0,3\n3,0\n"),
    ],
)
def test_the_model_remembers_what_was_dropped(train, apply, trained, content):
    found = train(trained, "--label", 5, "--drop", 1, "--drop", 3, "--positive", "rose", "--json").json["data"]
    assert (found["features"], found["label_column"]) == (2, 5)
    assert apply(content).json["predictions"] == ["rose", "rest"]


def test_a_data_frame_may_keep_the_dropped_columns(tmp_path):
    (tmp_path / "table").write_text(NAMED)
    options = {"label": "Species", "drop": ["id", 3], "positive": "rose", "intercept": True}
    solve(tmp_path / "table", method="dcd", **options).save(tmp_path / "model.npz")
    frame = pandas.DataFrame({"sepal": [3, 0], "id": ["a", "b"], "petal": [0, 3]})
    assert Model.load(tmp_path / "model.npz").predict(frame).tolist() == ["rose", "rest"]


def test_dropping_is_offered_and_checked(train, apply):
    assert_refused(train(NAMED, "--label", "species"), "line 2", "--drop 'id'")
    assert "'UserID' counts as a feature" in train("y,UserID,acid\n1,1,5\n0,2,3\n").err
    assert "warning" not in train("y,grid,acid\n1,1,5\n0,2,3\n").err
    assert_refused(train(NAMED, "--drop", "idd"), "Did you mean 'id'")
    assert_refused(train(NAMED, "--drop", "id", "--label", 1), "cannot hold the labels and be left out")
    assert_refused(train("y,a\n1,2\n0,3\n", "--drop", "a"), "no features left")
    assert_refused(train("1 1:2\n0 1:3\n", "--drop", 1), "Leave --drop out")
    assert train(BARE, "--label", 5, "--drop", 1, "--drop", 3, "--positive", "rose").status == 0
    assert_refused(apply("7,0,3\n8,3,0\n"), "with --drop")


def test_the_label_column_is_reported_as_the_user_counts(train):
    assert train(",a,y\n0,1.5,1\n1,2.5,0\n", "--label", 3, "--json").json["data"]["label_column"] == 3


def test_an_index_base_that_cannot_be_told_is_doubted_and_can_be_given(train, tmp_path):
    assert train("y,a,b,c\n1,0,1,0\n-1,0,0,1\n").status == 0
    (tmp_path / "test").write_text("1 1:1\n-1 2:1\n")
    words = ["apply", tmp_path / "model.npz", tmp_path / "test", "--json"]
    assert "add --index-base 0" in cli(*words).err
    given = cli(*words, "--index-base", 0)
    assert given.json["accuracy"] == 1 and not given.err
    assert train("1 1:1\n-1 2:1\n", "--index-base", 0, "--json").json["features"] == 3
    assert solve(tmp_path / "train", method="dcd", index_base=0).coef[0] == 0
    assert_refused(train("1 0:1\n-1 2:1\n", "--index-base", 1), "has an index 0")
    assert_refused(train("1,1\n-1,2\n", "--index-base", 0), "Leave --index-base out")


@pytest.mark.parametrize("trained", [("False", "True"), ("0", "1")])
@pytest.mark.parametrize("applied", [("FALSE", "TRUE"), ("0", "1"), ("false", "true")])
def test_true_and_false_are_the_same_classes_in_any_spelling(train, apply, trained, applied):
    assert train("y,a\n{},-1\n{},1\n".format(*trained)).status == 0
    found = apply("y,a\n{},-1\n{},1\n".format(*applied))
    assert found.json["accuracy"] == 1 and not found.err


@pytest.mark.parametrize(
    ("content", "fragment"),
    [
        ("y;area\n85;850\n120;1.200\n", "as on line 3, and was read as a decimal point"),
        ("y;area\n85;0.850\n120;1.200\n", None),
        ("y,area\n85,850\n120,1.200\n", None),
        (",y,a\n#a,1,2\nb,3,4\nc,5,7\n", "such as line 2, were left out"),
        (",y,a\na,1,2\nb,3,4\n#7,5,7\n", "such as line 4, were left out"),
        ("y,a\n1,2\n# 3,4\n5,7\n", None),
        ("".join(f"{at},{at % 3}.5\n" for at in range(12)), "labels count up from 0 to 11"),
        (",Unnamed: 0,y,a\n0,0,1,2\n1,1,3,5\n", "'Unnamed: 0' counts as a feature"),
        ("%%MatrixMarket matrix array real general\n2 2\n1\n2\n3\n5\n", "first column"),
    ],
)
def test_what_may_have_been_misread_is_warned_of(tmp_path, content, fragment):
    (tmp_path / "table").write_text(content)
    doubts = cli("solve", tmp_path / "table", "--method", "cg", "--json").json["data"]["warnings"]
    assert [fragment in doubt for doubt in doubts] == [True] if fragment else not doubts


@pytest.mark.parametrize(
    "labels",
    [",target\n4,b\n2,a\n9,b\n", '"","x"\n"1","b"\n"2","a"\n"3","b"\n', "0,b\n1,a\n2,b\n", "outcome\nb\na\nb\n"],
)
def test_a_file_of_labels_may_have_row_names_and_any_heading(train, apply, tmp_path, labels):
    (tmp_path / "labels").write_text(labels)
    assert train("p,q\n1,0\n0,1\n2,0\n", "--labels", tmp_path / "labels").status == 0
    assert apply("p,q\n1,0\n0,1\n").json["predictions"] == ["b", "a"]


@pytest.mark.parametrize("date", ["2020-01-31", "31.1.2020"])
def test_a_date_is_not_called_a_number_with_thousands(train, date):
    assert_refused(train(f"y,day,a\n1,{date},2\n0,{date},3\n"), "--drop 'day'")


def test_a_faulty_file_of_labels_gets_a_remedy_that_fits(tmp_path):
    (tmp_path / "table").write_text("a,b\n1,2\n3,5\n")
    (tmp_path / "labels").write_text("1\n2,a\n")
    outcome = cli("solve", tmp_path / "table", "--method", "bcd", "--labels", tmp_path / "labels")
    assert_refused(outcome, "labels, line 2", "one plain number")
