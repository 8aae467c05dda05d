"""How much time is lost at the predicted k and S, against the best of a measured grid.

Each run goes to the tolerance, on seeds that the pilot did not use. The baseline is the largest k and S on the
grid within the paper's equations 25 and 27. With --spark the engine is a local Spark with 2 workers. A round
there takes so long that only k is swept, at the predicted S, and k = S = 1 is run once.
"""

import tempfile
from pathlib import Path

from common import TRANSPORTS, alphabeta, parser, verdict

from alphabeta.report.text import duration, table

HEADER = (
    "(k, S), measured",
    "",
    "ours",
    "best",
    "lost",
    "paper's",
    "lost",
    "time error",
    "pilot / grid",
    "over k = S = 1",
)


def row(name: str, engine: str, sweep: dict, classical: float) -> tuple:
    fastest = min(one["measured"] for one in sweep["candidates"])
    pairs = [f"{k}, {reuses}" for k, reuses in (sweep[key] for key in ("predicted_best", "measured_best", "baseline"))]
    lost = f"{sweep['regret']:.1%}", f"{sweep['baseline_regret']:.0%}"
    costs = f"{sweep['time_error']:.0%}", f"{sweep['pilot_seconds'] / sweep['grid_seconds']:.1%}"
    return name, engine, *pairs[:2], lost[0], pairs[2], lost[1], *costs, f"{classical / fastest:.1f}x"


def on_mpi(libsvm: Path, machine: Path, method: str) -> list[tuple[dict, tuple]]:
    results = []
    for transport, env in TRANSPORTS.items():
        alphabeta("calibrate", "-n", 2, "-o", machine, env=env)
        for name in ("abalone_scale", "a9a", "mushrooms"):
            words = ["--method", method, "--machine", machine, "-n", 2, "-S", "1,2,4,8,16,32", "--repeats", 21]
            sweep = alphabeta("sweep", libsvm / name, *words, env=env)
            results.append((sweep, row(name, transport, sweep, sweep["candidates"][0]["measured"])))
    return results


def on_spark(libsvm: Path, machine: Path, method: str) -> list[tuple[dict, tuple]]:
    spark, job = ["--engine", "spark", "-n", 2], [libsvm / "a9a", "--method", method, "--tol", 1e-2]
    (curve,) = alphabeta("calibrate", *spark, "-o", machine)["allreduce"]
    print(f"a round takes {duration(curve['microseconds'][0] / 1e6)}")
    reuses = alphabeta("predict", *job, "--machine", machine, "-n", 2)["best"]["S"]
    sweep = alphabeta("sweep", *job, *spark, "--machine", machine, "-k", "4,16,32", "-S", reuses, "--repeats", 2)
    return [(sweep, row("a9a", "Spark", sweep, alphabeta("solve", *job, *spark, "--seed", 1)["seconds"]))]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--spark", action="store_true")
    options.add_argument("--method", choices=("sfista", "prox-newton"), default="sfista")
    arguments = options.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        results = (on_spark if arguments.spark else on_mpi)(
            arguments.data / "libsvm", Path(scratch) / "host.toml", arguments.method
        )
    print(table(HEADER, [shown for _, shown in results], left=[0, 1]))
    cheap = all(sweep["pilot_seconds"] <= sweep["grid_seconds"] / 10 for sweep, _ in results)
    close = all(sweep["regret"] <= 0.15 for sweep, _ in results)
    print(f"15% lost: {verdict(close)}; a tenth for the pilot: {verdict(cheap)}")


if __name__ == "__main__":
    main()
