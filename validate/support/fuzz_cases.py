"""For each format that we read: sound files made at random, and a plain, strict reference reader."""

import csv
import gzip
import io
import math
import random
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import io as scipy_io
from scipy import sparse


class Case(NamedTuple):
    content: bytes
    reference: Callable[[bytes], Any]  # gives the labels beside the features; raises if the file is unsound
    fixed: int = 0  # bytes at the start that the reference takes for granted


def _number(word: str) -> float:
    word = word.strip()
    assert re.fullmatch(r"[-+0-9.eE]+", word) and math.isfinite(float(word))
    return float(word)


def _lines(content: bytes) -> list[str]:
    content = content.removesuffix(b"\x1a")  # DOS's end mark
    return re.split("\r\n|\r|\n", content.decode("cp1252", "replace"))


def _matrix(chance: random.Random) -> np.ndarray:
    """Its first column is the labels, and its last has no zero."""
    values = [0, 0, 1, -2, 0.5, 1e-7, 12345.678, chance.gauss(0, 1)]
    width = chance.randint(3, 6)
    height = chance.randint(8, 14)
    return np.array([[*chance.choices(values, k=width - 1), 0.25] for _ in range(height)])


def _saved(save: Callable, *values: Any, **named: Any) -> bytes:
    stream = io.BytesIO()
    save(stream, *values, **named)
    return stream.getvalue()


def _libsvm_reference(content: bytes) -> sparse.lil_array:
    labels = []
    rows = []
    for line in _lines(content):
        words = re.findall(r"[^ \t]+", line.partition("#")[0])
        if not words:
            continue
        labels.append(_number(words[0]))
        row = {}
        for word in words[1:]:
            if re.fullmatch(r"qid:\d*", word):
                continue
            index, value = word.split(":")
            assert index.isdecimal() and int(index) not in row
            row[int(index)] = _number(value)
        rows.append(row)

    indices = set().union(*rows)
    shift = 1 if 0 in indices else 0
    found = sparse.lil_array((len(rows), max(indices) + 1 + shift))
    for at, row in enumerate(rows):
        found[at, 0] = labels[at]
        for index, value in row.items():
            found[at, index + shift] = value
    return found


def libsvm_case(chance: random.Random) -> Case:
    lines = []
    for label, *values in _matrix(chance).tolist():
        entries = [f"{index}:{value}" for index, value in enumerate(values, 1) if value]
        lines.append(" ".join([str(label), *entries]))
    ending = chance.choice(["\n", "\r\n", " # note\n"])
    return Case(ending.join(lines).encode(), _libsvm_reference)


def _table_reference(content: bytes, delimiter: str, decimal_mark: str) -> np.ndarray:
    rows = []
    for line in _lines(content):
        if not line.strip(f' \t"{delimiter}') or line.lstrip().startswith("#"):
            continue
        line = re.sub(r"[ \t]+#([ \t].*)?$", "", line)
        if not rows and not re.search("[0-9]", line):  # another title
            continue
        line = line.rstrip(" ").removesuffix(delimiter)  # a last delimiter starts no cell
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        rows.append([_number(cell.replace(decimal_mark, ".")) for cell in cells])
    return np.array(rows)


def table_case(chance: random.Random) -> Case:
    matrix = _matrix(chance)
    delimiter = chance.choice(",;\t")
    quote = chance.choice(["", "", '"'])
    decimal_mark = "."
    if delimiter == ";" and chance.random() < 0.5:
        decimal_mark = ","
    header = delimiter.join(["label", *"abcde"][: matrix.shape[1]]) + "\n"
    top = chance.choice(["", header, "A title\n" + header])
    text = top
    for row in matrix.tolist():
        cells = [quote + str(value).replace(".", decimal_mark) + quote for value in row]
        text += delimiter.join(cells) + "\n"

    def reference(content: bytes) -> np.ndarray:
        return _table_reference(content[len(top) :], delimiter, decimal_mark)

    return Case(text.encode(), reference, len(top))


def _market_reference(content: bytes) -> Any:
    lines = [line.partition("%")[0].split() for line in _lines(content)]
    size, *entries = filter(None, lines)
    height = int(size[0])
    width = int(size[1])
    if len(size) == 2:  # dense, and column by column
        return np.array([_number(word) for (word,) in entries]).reshape(width, height).T

    found = sparse.lil_array((height, width))
    places = set()
    for row, column, value in entries:
        place = _number(row), _number(column)
        assert all(index >= 1 and index.is_integer() for index in place)
        places.add(place)
        found[int(place[0]) - 1, int(place[1]) - 1] = _number(value)
    assert len(places) == len(entries) == int(size[2])
    return found


def market_case(chance: random.Random) -> Case:
    matrix = _matrix(chance)
    stored = chance.choice([matrix, sparse.coo_array(matrix)])
    return Case(_saved(scipy_io.mmwrite, stored), _market_reference)


def numpy_case(chance: random.Random) -> Case:
    matrix = _matrix(chance)
    form = chance.choice(["npy", "gzip", "npz", "sparse npz"])
    if form == "npy":
        stored = np.asarray(matrix, chance.choice(["<f8", ">f4", "<i2"]), order=chance.choice("CF"))
        return Case(_saved(np.save, stored), lambda content: np.load(io.BytesIO(content)).astype(float))

    if form == "gzip":
        content = gzip.compress(_saved(np.save, matrix), mtime=0)
    elif form == "npz":
        content = _saved(chance.choice([np.savez, np.savez_compressed]), X=matrix[:, 1:], y=matrix[:, 0])
    else:
        stored = sparse.csr_array(matrix).asformat(chance.choice(["csr", "csc", "coo"]))
        content = _saved(sparse.save_npz, stored, compressed=chance.random() < 0.5)
    # An archive has checksums, so it must be read as it was written or not at all.
    return Case(content, lambda _: matrix)


def _log_reference(content: bytes, column: int) -> set[tuple[int, float]]:
    """Every size and time that stand together on a line."""
    found = set()
    for line in _lines(content):
        words = re.sub(r"^\s*\d+:\s", "", line).split()
        if len(words) <= column or not words[0].isdecimal():
            continue
        if re.fullmatch(r"\d+([.,]\d*)?([eE][+-]?\d+)?", words[column]):
            found.add((int(words[0]), float(words[column].replace(",", "."))))
    return found


def log_case(chance: random.Random) -> Case:
    times = {2**power: round(chance.uniform(1, 99), 2) for power in range(2, 9)}
    if chance.random() < 0.5:
        top = "# OSU MPI Allreduce Latency Test v5.9\n# Size  Avg Latency(us)\n"
        line = "{size}   {time}\n"
        column = 1
    else:
        top = "# Benchmarking Allreduce\n# #processes = 4\n #bytes #repetitions t_min[usec] t_max[usec] t_avg[usec]\n"
        line = "  {size} 1000 0.5 100.5 {time}\n"
        column = 4
    text = top + "".join(line.format(size=size, time=time) for size, time in times.items())
    return Case(text.encode(), lambda content: _log_reference(content, column), len(top))


CASES = {
    "LIBSVM text": libsvm_case,
    "tables": table_case,
    "Matrix Market": market_case,
    "NumPy": numpy_case,
    "benchmark logs": log_case,
}
