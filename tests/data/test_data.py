import bz2
import gzip
import lzma

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.datasets import load_svmlight_file

from alphabeta.data.formats import text
from alphabeta.data.groups import read_groups
from alphabeta.data.source import Source
from alphabeta.errors import InputError
from alphabeta.parallel.world import World
from alphabeta.spec.families import checked
from alphabeta.spec.job import Job
from tests.support import tasks

CLEAN = "1 1:0.5 3:-2\n-1\n1 2:1e-3 4:7\n-1 4:.25\n"
MATRIX, LABELS = [[0.5, 0, -2, 0], [0, 0, 0, 0], [0, 1e-3, 0, 7], [0, 0, 0, 0.25]], [1, -1, 1, -1]
FORMS = {
    "clean": CLEAN.encode(),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "no last line end": CLEAN.strip().encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "spaces": CLEAN.replace(" ", " \t ").replace("\n", " \n  ").encode(),
    "comments": ("# café: 3:4\n\n" + CLEAN.replace("\n", " # 9:9\n\n")).encode("cp1252"),
    "qid, unsorted, zero": b"+1 qid:3 3:-2 1:0.5 2:0\n-1.0 qid:3\n1 4:7. 2:1E-3\n-1 4:+0.25\n",
    "from zero": b"1 0:0.5 2:-2\n-1\n1 1:1e-3 3:7\n-1 3:.25\n",
    "gz": gzip.compress(CLEAN.encode(), mtime=0),
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
}


def joined(results):
    pieces = sorted((piece for pieces, _, _ in results for piece in pieces), key=lambda piece: piece[0])
    return sparse.vstack([sparse.csr_array(matrix) for _, matrix in pieces], format="csr"), results[0][1]


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_file(pool, tmp_path, form, ranks):
    (tmp_path / "data").write_bytes(FORMS[form])
    matrix, labels = joined(pool.run(ranks, tasks.read, str(tmp_path / "data")))
    assert (matrix.toarray().tolist(), labels.tolist(), matrix.nnz) == (MATRIX, LABELS, 5)


@pytest.mark.parametrize(("size", "skip"), [(1, 0), (2, 2), (3, 1), (7, 3)])
@pytest.mark.parametrize("form", ["crlf", "cr", "utf-16", "comments"])
def test_chunks_may_end_anywhere(tmp_path, monkeypatch, form, size, skip):
    (tmp_path / "data").write_bytes(FORMS[form])
    source = Source("data", tmp_path / "data")
    whole = b"".join(chunk for _, chunk in text.chunks(source, 0, 1)).split(b"\n", skip)[-1]
    monkeypatch.setattr(text, "CHUNK_BYTES", size)
    for ranks in (1, 2, 11):
        chunks = sorted(chunk for rank in range(ranks) for chunk in text.chunks(source, rank, ranks, skip))
        assert b"".join(chunk for _, chunk in chunks) == whole


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(
    ("row", "fragment"),
    [
        ("1 2:nan", "not a finite number"),
        ("1 2:1e999", "not a finite number"),
        ("inf 2:1", "not a finite number"),
        ("1 2:1 5:1 2:3", "index 2 is given twice"),
        ("1 2:1 5:", "cut off"),
        ("1 2:1 5", "cut off"),
        ("1 99999999999999999999999:1", "out of range"),
        ("1 -2:1", "not a pair"),
        ("1 2:0,5", "not a number"),
        ("1 2:1e", "not a number"),
        ("1,2 2:1", "several labels"),
        ("1:0.2 2:1", "with a weight"),
        ("spam 2:1", "'spam' is not a number"),
    ],
)
def test_a_faulty_row_is_named_with_its_line(pool, tmp_path, ranks, row, fragment):
    (tmp_path / "bad").write_text(f"# comment\n{CLEAN * 5}\n{row}\n{CLEAN}1 1:oops\n")
    for error in pool.run(ranks, tasks.read, str(tmp_path / "bad")):
        assert isinstance(error, InputError)
        assert "bad, line 23:" in str(error) and fragment in str(error)


@pytest.mark.parametrize(
    ("content", "fragment"),
    [(b"", "no rows"), (b"# only this\n", "no rows"), (b"1\n-1\n", "no features"), (FORMS["gz"][:-9], "damaged")],
)
def test_an_unusable_file(pool, tmp_path, content, fragment):
    (tmp_path / "bad").write_bytes(content)
    assert all(fragment in str(error) for error in pool.run(2, tasks.read, str(tmp_path / "bad")))


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(["r", ".6f", ".3e", ".25g"])
)
def test_numbers_are_rounded_as_python_rounds_them(tmp_path_factory, values, style):
    words = [repr(value) if style == "r" else format(value / 2, style) for value in values]
    path = tmp_path_factory.mktemp("numbers") / "data"
    path.write_text("".join(f"{word} 1:1\n" for word in words))
    assert tasks.read(World(), str(path))[1].tolist() == [float(word) for word in words]


@pytest.mark.slow
def test_real_files_read_as_scikit_learn_reads_them(pool, outside):
    refused = {"sagemaker_train.libsvm.weights", "sklearn_svmlight_multilabel.txt", "svmlight-loader_invalid.txt"}
    paths = sorted(outside.glob("libsvm*/*"))
    assert len(paths) >= 15
    for path in paths:
        results = pool.run(3, tasks.read, str(path))
        if path.name in refused:
            assert f"{path.name}, line" in str(results[0])
            continue
        (matrix, labels), (a, y) = joined(results), load_svmlight_file(str(path))
        assert matrix.shape == a.shape and (matrix != a).nnz == 0 and (labels == y).all()


def test_synthetic_data_is_the_same_on_any_ranks(pool):
    one, three = (joined(pool.run(ranks, tasks.read, "synthetic:text:30000,5000,0.02")) for ranks in (1, 3))
    assert (one[0] != three[0]).nnz == 0 and (one[1] == three[1]).all()


@pytest.mark.parametrize("layout", ["samples", "features"])
def test_shards_are_balanced_by_non_zeros(pool, layout):
    a = np.tril(np.ones((300, 300)))  # equal numbers of rows would be five to one in non-zeros
    job = checked(Job(method="bcd", layout=layout, storage="sparse"))
    sizes = pool.run(3, tasks.shard_size, (a, np.ones(300)), job)
    assert sum(sizes) == a.sum() and max(sizes) - min(sizes) <= 300


def test_groups(tmp_path):
    (tmp_path / "groups").write_text("# by feature\nage, job\nage\nsex\n")
    assert read_groups(str(tmp_path / "groups"), 4).tolist() == [0, 1, 0, 2]
    assert read_groups("2", 5).tolist() == [0, 0, 1, 1, 2]
    assert read_groups("1,3", 4).tolist() == [0, 1, 1, 1]
    with pytest.raises(InputError, match="adds up to 4, but there are 5"):
        read_groups("1,3", 5)


def test_scattered_groups_give_the_answer_of_adjacent_ones(pool, tmp_path):
    (tmp_path / "groups").write_text("a b c a b c")
    random, order = np.random.default_rng(1), [0, 3, 1, 4, 2, 5]
    a, y = random.standard_normal((20, 6)), random.standard_normal(20)
    options = {"method": "prox-bcd", "problem": "group-lasso", "lam": 0.1, "s": 3, "iterations": 20}
    scattered = pool.run(2, tasks.iterate, (a, y), checked(Job(groups=str(tmp_path / "groups"), **options)))[0]
    adjacent = pool.run(2, tasks.iterate, (a[:, order], y), checked(Job(groups="2", **options)))[0]
    assert adjacent.any() and scattered[order] == pytest.approx(adjacent[:6])
