"""Slurm scripts, and the doctor."""

import os
import subprocess

import pytest

from tests.support.helpers import assert_refused, cli, spawn

AWKWARD = "-my data; $(touch x) `y` 'z'\n#SBATCH --mem=0"


def submitted(script, folder):
    """What srun is given."""
    (folder / "srun").write_text("#!/bin/sh\nprintf '%s\\0' \"$@\"\n")
    (folder / "srun").chmod(0o755)
    env = os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"}
    return (
        subprocess.run(["bash", script], cwd=folder, env=env, capture_output=True, check=True)
        .stdout.decode()
        .split("\0")[:-1]
    )


def test_predicts_script_runs_the_recommendation(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / AWKWARD).write_text("a,the $class,-b,c\n1,x y,p,q\n-1,z,p,q\n2,w,p,q\n")
    job = ["--method", "dcd", "--label", "the $class", "--positive", "x y", "--machine", "edison", "-n", 100]
    job += ["--drop=-b", "--drop", "c"]
    best = cli("predict", *job, "--slurm", "my job.sh", "--json", "--", AWKWARD).json["best"]
    top = (tmp_path / "my job.sh").read_text().partition("set -e")[0]
    assert all(f"#SBATCH --{line}\n" in top for line in ("nodes=5", "ntasks=100", "ntasks-per-node=24", "time=0:10:00"))
    words = submitted("my job.sh", tmp_path)
    assert words[1:5] == ["--kill-on-bad-exit=1", "alphabeta", "solve", f"./{AWKWARD}"]
    assert "--mem" not in top and not (tmp_path / "x").exists()
    assert cli(*words[3:], "--json").json["s"] == best["s"] and (tmp_path / "my job.model.npz").exists()


def test_calibrates_script(tmp_path):
    words = ["calibrate", "--slurm", tmp_path / "job.sh", f"-o={AWKWARD}"]
    assert_refused(cli(*words), "-n and --ranks-per-node")
    assert cli(*words, "-n", 512, "--ranks-per-node", 128).status == 0
    assert "#SBATCH --nodes=4\n" in (tmp_path / "job.sh").read_text()
    assert submitted("job.sh", tmp_path)[2:] == ["alphabeta", "calibrate", f"-o={AWKWARD}"]


@pytest.mark.mpi
def test_the_doctor_finds_a_sound_environment():
    found = spawn("doctor", "--json").json
    by_name = {one["name"]: one["found"] for one in found["findings"]}
    assert found["ok"] and "started 2 ranks" in by_name["launcher"] and "MPI" in by_name["MPI library"]
    assert by_name.keys() >= {"BLAS", "cores", "processor cache", "compiled code"}


def test_the_doctor_says_what_is_wrong(tmp_path):
    outcome = spawn(
        "doctor", env={"MPI4PY_LIBMPI": os.devnull, "OMP_NUM_THREADS": "8", "ALPHABETA_CACHE": "/dev/null/cache"}
    )
    assert outcome.status == 1
    assert all(part in outcome.out for part in ("pip install mpich", "OMP_NUM_THREADS=8", "cannot be written"))
    (tmp_path / "mpiexec").write_text(
        '#!/bin/sh\nshift 2\n"$@"\n"$@"\n'
    )  # starts copies that know nothing of each other
    (tmp_path / "mpiexec").chmod(0o755)
    assert "belongs to another MPI" in spawn("doctor", env={"ALPHABETA_MPIEXEC": str(tmp_path / "mpiexec")}).out
