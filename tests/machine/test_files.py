"""Which of a machine's tables are another's, and files as people type them."""

import math

import pytest
from msgspec.structs import replace

from alphabeta.errors import InputError
from alphabeta.machine.evidence import compute_evidence, network_evidence
from alphabeta.machine.files import Machine, as_machine, load_machine
from tests.support.helpers import assert_refused, cli

NETWORK = """gamma = 1e-9
between = [{ from_bytes = 0, alpha = 1e-6, beta = 1e-9 }]
allreduce = [{ ranks = 4, bytes = [8, 65536], microseconds = [2, 20] }]
"""
OWN = (pytest.approx(math.exp(1.645 * 0.1)), "measured on 4 ranks")
BORROWED = (
    pytest.approx(math.exp(1.645 * math.hypot(0.1, 0.35))),
    "assumed: another machine's times, measured on 4 ranks",
)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("", OWN),
        ('borrowed = ["allreduce"]\nsources.allreduce = "measured: next door"', BORROWED),
        ('borrowed = []\nsources.allreduce = "assumed to be typical, and timed here"', OWN),
        ('sources.allreduce = "assumed: as next door"', BORROWED),  # as files without the key say it
        ('sources.allreduce = "measured: and not assumed"', OWN),
    ],
)
def test_the_key_says_what_is_borrowed_and_survives_saving(tmp_path, lines, expected):
    (tmp_path / "m.toml").write_text(NETWORK + lines)
    machine = Machine.load(tmp_path / "m.toml")
    assert network_evidence(machine, 4) == expected
    replace(machine, sources={}).save(tmp_path / "saved.toml")
    assert network_evidence(Machine.load(tmp_path / "saved.toml"), 4) == expected


def test_a_callers_machine_without_the_key_is_read_as_a_file_is():
    own = replace(Machine.load("reference"), sources={"kernels": "assumed: as next door"})
    assert compute_evidence(as_machine(own)).basis == "assumed: another machine's kernel rates"
    assert compute_evidence(as_machine(replace(own, borrowed=[]))).basis == "measured kernel rates"


@pytest.mark.parametrize(
    ("line", "fragment"),
    [
        ('borrowed = ["links"]', "links"),
        ('format = "1"', "without quotes"),
        ("noise =\N{NO-BREAK SPACE}0.2", "Line 5 has a no-break space"),
        ("name = “mine”", "Line 5 has a curly quote"),
        ("alpha = 1e\N{MINUS SIGN}6", "Line 5 has a typographic minus"),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, line, fragment):
    (tmp_path / "m.toml").write_text(f'{NETWORK}description = "the “new” one"\n{line}', encoding="utf-8")
    assert_refused(cli("machine", tmp_path / "m.toml"), fragment)


def test_a_slow_network_may_be_rescaled_beyond_the_ceiling_for_typing_errors(tmp_path):
    path = tmp_path / "slow.toml"
    path.write_text("format = 1\ngamma = 1e-9\nbetween = [{ from_bytes = 0, alpha = 2e-3, beta = 1e-7 }]\n")
    assert load_machine(str(path), alpha=0.2).alpha == 0.2
    with pytest.raises(InputError, match="implausible"):
        load_machine(str(path), alpha=1.5)
