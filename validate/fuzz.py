"""Fuzzes our readers: no crash, no hang, and no file read otherwise than by a plain, strict reference.

Each case is a sound file with a few random changes. Refusing a changed file is always allowed; refusing a sound one,
or reading any file differently from the reference, is a finding. The files of findings are saved in build/fuzz/.
"""

import argparse
import csv
import faulthandler
import random
from collections import Counter
from pathlib import Path
from typing import Any

from scipy import sparse
from support.fuzz_cases import CASES, Case, log_case
from support.markdown import table
from support.script import ROOT, Options, Row, Script
from support.sets import read_file

from alphabeta import InputError

TOKENS = [bytes([byte]) for byte in b'0123456789 \t\n\r:,;.-+e#%"x\0\xff']
TOKENS += [b"nan", b"inf", b"1e999", b"qid:", b"9" * 25]
HARMLESS = ("read", "refused")
FINDINGS = ("misread", "sound but refused", "crashed")
HANG_SECONDS = 300  # the first case may have to compile


def changed(content: bytes, fixed: int, chance: random.Random) -> bytes:
    """The first `fixed` bytes stay."""
    for _ in range(chance.choice([1, 1, 2, 3])):
        at = chance.randint(fixed, max(len(content), fixed))
        token = chance.choice([*TOKENS, chance.randbytes(1)])
        echo = content[at - 9 : at]
        inserted, dropped = chance.choice([(token, 0), (token, 1), (token, 1), (b"", 1), (b"", 6), (echo, 0)])
        content = content[:at] + inserted + content[at + dropped :]
    if chance.random() < 0.1:
        # Cut within its first lines, a file can be a sound one of another form.
        end = chance.randint((fixed + len(content)) // 2, max(len(content), fixed))
        content = content[:end]
    return content


def read_times(path: Path) -> set[tuple[int, float]]:
    from alphabeta.calibration.logs import read_log

    found = set()
    for log_table in read_log(f"{path}@4")[0]:
        found.update(log_table.values.items())
    return found


def read_matrix(path: Path, chunk_bytes: int) -> sparse.csr_array:
    """The labels beside the features. Small chunks put the reader's seams inside the file."""
    from alphabeta.data.formats import text

    assert text.CHUNK_BYTES, "the setting must exist, or to change it would do nothing"
    text.CHUNK_BYTES = chunk_bytes
    data = read_file(str(path))
    return sparse.hstack([sparse.csr_array(data.labels[:, None]), data.matrix()], format="csr")


def agrees(ours: Any, case: Case, content: bytes) -> bool:
    try:
        expected = case.reference(content)
    except (AssertionError, ValueError, IndexError, OverflowError, csv.Error):
        return False
    if isinstance(ours, set):
        return ours <= expected
    return ours.shape == expected.shape and (ours != sparse.csr_array(expected)).nnz == 0


def outcome(reader: str, seed: int, path: Path) -> str:
    chance = random.Random(seed)
    case = CASES[reader](chance)
    (change,) = chance.choices(["none", "body", "anywhere"], [1, 7, 2])
    content = case.content
    if change == "body":
        content = changed(content, case.fixed, chance)
    elif change == "anywhere":
        content = changed(content, 0, chance)
    path.write_bytes(content)

    try:
        if CASES[reader] is log_case:  # noqa: SIM108
            ours = read_times(path)
        else:
            ours = read_matrix(path, chance.choice([16, 200, 1 << 23]))
    except InputError:
        return "sound but refused" if change == "none" else "refused"
    except Exception:
        return "crashed"
    if change == "anywhere" and case.fixed:  # the reference cannot judge a changed header
        return "read"
    return "read" if agrees(ours, case, content) else "misread"


def fuzz(reader: str, seeds: range, path: Path) -> Row:
    counts = Counter()
    findings = {}
    for seed in seeds:
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        found = outcome(reader, seed, path)
        counts[found] += 1
        if found in FINDINGS and counts[found] <= 12:
            findings[seed] = found
            kept = ROOT / "build" / "fuzz" / f"{reader}-{found}-{seed}".replace(" ", "-")
            kept.parent.mkdir(parents=True, exist_ok=True)
            kept.write_bytes(path.read_bytes())
    faulthandler.cancel_dump_traceback_later()
    row = {"reader": reader, "cases": len(seeds)}
    row |= {kind: counts[kind] for kind in (*HARMLESS, *FINDINGS)}
    return row | {"findings_by_seed": findings}


def measure(options: Options) -> list[Row]:
    count = 50 if options.tiny else options.cases
    seeds = range(options.seed, options.seed + count)
    return [fuzz(reader, seeds, options.scratch / "case") for reader in CASES]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cases", type=int, default=10_000, help="for each reader (default %(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="of the first case")


def outcomes(rows: list[Row]) -> str:
    columns = ("cases", *HARMLESS, *FINDINGS)
    lines = []
    for row in rows:
        lines.append((row["reader"], *(f"{row[column]:,}" for column in columns)))
    return table(("reader", *columns), lines)


def failed(rows: list[Row]) -> bool:
    return any(row["findings_by_seed"] for row in rows)


SCRIPT = Script(
    file=__file__, about=__doc__, measure=measure, tables=[outcomes], add_options=add_options, failed=failed
)

if __name__ == "__main__":
    SCRIPT.main()
