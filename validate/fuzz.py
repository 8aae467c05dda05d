"""Fuzzes one of our parsers: no crash, no hang, and no file read otherwise than by a plain, strict reference.

Each case is a sound file with a few random changes. Refusing a changed file is always allowed; refusing a sound one,
or reading any file differently from the reference, is a finding. Findings are saved in the present folder.
"""

import csv
import faulthandler
import gzip
import io
import itertools
import math
import random
import re
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import parser
from scipy import io as scipy_io
from scipy import sparse

from alphabeta.calibration.logs import read_log
from alphabeta.data.formats import text
from alphabeta.data.read import read_data
from alphabeta.data.source import Reading
from alphabeta.errors import InputError
from alphabeta.parallel.world import World

TOKENS = [
    *(bytes([one]) for one in b'0123456789 \t\n\r:,;.-+e#%"x\0\xff'),
    b"nan",
    b"inf",
    b"1e999",
    b"qid:",
    b"9" * 25,
]


class Case(NamedTuple):
    content: bytes
    reference: Callable[[bytes], Any]  # labels beside features; raises if the file is unsound
    fixed: int = 0  # bytes at the start that the reference takes for granted


def number(word: str) -> float:
    assert re.fullmatch(r"[-+0-9.eE]+", word.strip()) and math.isfinite(float(word.strip()))
    return float(word.strip())


def lines_of(content: bytes) -> list[str]:
    return re.split("\r\n|\r|\n", content.removesuffix(b"\x1a").decode("cp1252", "replace"))  # DOS's end mark


def matrix(chance: random.Random) -> np.ndarray:
    values = [0, 0, 1, -2, 0.5, 1e-7, 12345.678, chance.gauss(0, 1)]
    width = chance.randint(3, 6)
    return np.array([[*chance.choices(values, k=width - 1), 0.25] for _ in range(chance.randint(8, 14))])


def libsvm_reference(content: bytes) -> np.ndarray:
    rows = [words for line in lines_of(content) if (words := re.findall(r"[^ \t]+", line.partition("#")[0]))]
    pairs = [[word.split(":") for word in words[1:] if not re.fullmatch(r"qid:\d*", word)] for words in rows]
    assert all(index.isdecimal() for row in pairs for index, _ in row)
    indices = [int(index) for row in pairs for index, _ in row]
    found = sparse.lil_array((len(rows), max(indices) + 1 + (0 in indices)))
    for at, (words, row) in enumerate(zip(rows, pairs, strict=True)):
        assert len({int(index) for index, _ in row}) == len(row)
        found[at, 0] = number(words[0])
        for index, value in row:
            found[at, int(index) + (0 in indices)] = number(value)
    return found


def libsvm_case(chance: random.Random) -> Case:
    rows = (
        f"{row[0]} " + " ".join(f"{at}:{x}" for at, x in enumerate(row) if at and x) for row in matrix(chance).tolist()
    )
    return Case(chance.choice(["\n", "\r\n", " # note\n"]).join(rows).encode(), libsvm_reference)


def table_case(chance: random.Random) -> Case:
    both, delimiter, quote = matrix(chance), chance.choice(",;\t"), chance.choice(["", "", '"'])
    mark = "," if delimiter == ";" and chance.random() < 0.5 else "."
    header = delimiter.join(["label", *"abcde"][: both.shape[1]]) + "\n"
    top = chance.choice(["", header, "A title\n" + header])
    rows = (delimiter.join(quote + str(x).replace(".", mark) + quote for x in row) for row in both.tolist())

    def reference(content: bytes) -> np.ndarray:
        kept = [line for line in lines_of(content[len(top) :]) if line.strip(f' \t"{delimiter}')]
        kept = [re.sub(r"[ \t]+#([ \t].*)?$", "", line) for line in kept if not line.lstrip().startswith("#")]
        kept = list(itertools.dropwhile(lambda line: not re.search("[0-9]", line), kept))  # more titles
        kept = [line.rstrip(" ").removesuffix(delimiter) for line in kept]  # a last delimiter starts no cell
        cells = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in kept]
        return np.array(
            [
                [number(cell.replace(",", mark if mark == "," else ",").replace(mark, ".")) for cell in row]
                for row in cells
            ]
        )

    return Case((top + "\n".join(rows) + "\n").encode(), reference, len(top))


def market_reference(content: bytes) -> np.ndarray:
    size, *entries = [words for line in lines_of(content) if (words := line.partition("%")[0].split())]
    if len(size) == 2:
        return np.array([number(word) for (word,) in entries]).reshape(int(size[1]), int(size[0])).T
    found, places = sparse.lil_array((int(size[0]), int(size[1]))), [(number(i), number(j)) for i, j, _ in entries]
    assert len(set(places)) == len(entries) == int(size[2]) and all(
        x >= 1 and x.is_integer() for p in places for x in p
    )
    for (i, j), entry in zip(places, entries, strict=True):
        found[int(i) - 1, int(j) - 1] = number(entry[2])
    return found


def saved(save: Callable, *values: Any, **named: Any) -> bytes:
    stream = io.BytesIO()
    save(stream, *values, **named)
    return stream.getvalue()


def market_case(chance: random.Random) -> Case:
    both = matrix(chance)
    return Case(saved(scipy_io.mmwrite, chance.choice([both, sparse.coo_array(both)])), market_reference)


def numpy_case(chance: random.Random) -> Case:
    """An archive has checksums, so it must be read as it was written or not at all."""
    both, kind = matrix(chance), chance.randrange(4)
    if kind == 0:
        stored = np.asarray(both, chance.choice(["<f8", ">f4", "<i2"]), order=chance.choice("CF"))
        return Case(saved(np.save, stored), lambda content: np.load(io.BytesIO(content)).astype(float))
    if kind == 1:
        return Case(gzip.compress(saved(np.save, both)), lambda _: both)
    if kind == 2:
        return Case(saved(chance.choice([np.savez, np.savez_compressed]), X=both[:, 1:], y=both[:, 0]), lambda _: both)
    stored = sparse.csr_array(both).asformat(chance.choice(["csr", "csc", "coo"]))
    return Case(saved(sparse.save_npz, stored, compressed=chance.random() < 0.5), lambda _: both)


def log_case(chance: random.Random) -> Case:
    """The reference gives every size and time that stand together on a line."""
    times = {2**power: round(chance.uniform(1, 99), 2) for power in range(2, 9)}
    if chance.random() < 0.5:
        top, form, column = "# OSU MPI Allreduce Latency Test v5.9\n# Size  Avg Latency(us)\n", "{}   {}\n", 1
    else:
        top = "# Benchmarking Allreduce\n# #processes = 4\n #bytes #repetitions t_min[usec] t_max[usec] t_avg[usec]\n"
        form, column = "  {0} 1000 0.5 100.5 {1}\n", 4

    def reference(content: bytes) -> set[tuple[int, float]]:
        rows = (re.sub(r"^\s*\d+:\s", "", line).split() for line in lines_of(content))
        whole = (row for row in rows if len(row) > column and row[0].isdecimal())
        return {
            (int(row[0]), float(cell.replace(",", ".")))
            for row in whole
            if re.fullmatch(r"\d+([.,]\d*)?([eE][+-]?\d+)?", cell := row[column])
        }

    return Case((top + "".join(form.format(*pair) for pair in times.items())).encode(), reference, len(top))


def changed(content: bytes, fixed: int, chance: random.Random) -> bytes:
    for _ in range(chance.choice([1, 1, 2, 3])):
        at, token = chance.randint(fixed, max(len(content), fixed)), chance.choice([*TOKENS, chance.randbytes(1)])
        insert, drop = chance.choice(
            [(token, 0), (token, 1), (token, 1), (b"", 1), (b"", 6), (content[at - 9 : at], 0)]
        )
        content = content[:at] + insert + content[at + drop :]
    # Cut within its first lines, a file can be a sound one of another form.
    return (
        content[: chance.randint((fixed + len(content)) // 2, max(len(content), fixed))]
        if chance.random() < 0.1
        else content
    )


def agrees(kind: str, path: Path, reference: Callable[[], Any] | None) -> bool:
    """Raises InputError if we refuse the file."""
    if kind == "logs":
        ours = {pair for table in read_log(f"{path}@4")[0] for pair in table.values.items()}
    else:
        data = read_data(str(path), World(), Reading())
        ours = sparse.hstack([sparse.csr_array(data.labels[:, None]), data.matrix()], format="csr")
    try:
        expected = reference() if reference else ours
    except (AssertionError, ValueError, IndexError, OverflowError, csv.Error):
        return False
    if kind == "logs":
        return ours <= expected
    return ours.shape == expected.shape and not (ours != sparse.csr_array(expected)).nnz


CASES = {"libsvm": libsvm_case, "table": table_case, "market": market_case, "numpy": numpy_case, "logs": log_case}


def outcome(kind: str, seed: int, path: Path) -> str:
    chance = random.Random(seed)
    case, style = CASES[kind](chance), chance.choices(["sound", "changed", "anywhere"], [1, 7, 2])[0]
    content = case.content if style == "sound" else changed(case.content, case.fixed * (style == "changed"), chance)
    path.write_bytes(content)
    text.CHUNK_BYTES = chance.choice([16, 200, 1 << 23])
    comparable = content[: case.fixed] == case.content[: case.fixed] and (style != "anywhere" or not case.fixed)
    try:
        return "read" if agrees(kind, path, (lambda: case.reference(content)) if comparable else None) else "MISREAD"
    except InputError:
        return "REFUSED A SOUND FILE" if style == "sound" else "refused"
    except Exception as error:
        return f"CRASH {type(error).__name__}"


def main() -> None:
    options = parser(__doc__, needs_data=False)
    options.add_argument("parser", choices=CASES)
    options.add_argument("--minutes", type=float, default=10, help="of a core")
    options.add_argument("--seed", type=int, default=0, help="of the first case")
    arguments, counts = options.parse_args(), Counter[str]()
    warnings.simplefilter("ignore")
    deadline = time.process_time() + 60 * arguments.minutes
    with tempfile.TemporaryDirectory() as folder:
        while time.process_time() < deadline:
            seed, path = arguments.seed + counts.total(), Path(folder, "case")
            faulthandler.dump_traceback_later(120, exit=True)  # a hang
            counts[result := outcome(arguments.parser, seed, path)] += 1
            if not result.islower() and counts[result] <= 12:
                Path(f"{arguments.parser}-{result.split()[0].lower()}-{seed}").write_bytes(path.read_bytes())
    cores = time.process_time() / 60
    print(f"{arguments.parser}: {counts.total():,} cases in {cores:.1f} minutes of a core: {dict(counts)}")
    raise SystemExit(any(not result.islower() for result in counts))


if __name__ == "__main__":
    main()
