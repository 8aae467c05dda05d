"""How much time is lost at the predicted s, on real data and two networks of this host.

The machine is calibrated on synthetic data only, and each prediction is made before its sweep. Beside ours
stand two baselines on the same measurements: always s = 32, and the model with one α, β and γ.
"""

import json
import statistics
import tempfile
from pathlib import Path

from common import TRANSPORTS, alphabeta, parser, two_class_news20, verdict

from alphabeta.data.load import load
from alphabeta.machine.files import load_machine
from alphabeta.machine.network import textbook
from alphabeta.parallel.world import World
from alphabeta.prediction.search import predict
from alphabeta.report.text import table
from alphabeta.spec.families import checked
from alphabeta.spec.job import Job
from alphabeta.spec.methods import METHODS

S_STEP = [name for name, method in METHODS.items() if "s" in method.options]
MODELS = ("alphabeta", "always 32", "one α, β, γ")


def candidates(block: int) -> list[int]:
    return [2**power for power in range(9) if 2**power * block <= 512]


def one_case(path: Path, job: Job, machine: Path, env: dict[str, str], repeats: int) -> dict:
    values = candidates(job.block)
    instance = load(str(path), job, World())
    plan = instance.plan(job, 2)
    words = ["--method", job.method, "--block", job.block, "--layout", plan.layout, "--repeats", repeats]
    words += ["--machine", machine, "-n", 2, "--candidates", ",".join(map(str, values))]
    sweep = alphabeta("sweep", path, *words, env=env)
    measured = {one["s"]: one["measured"] for one in sweep["candidates"]}
    plain = predict(
        plan.with_job(iterations=sweep["iterations"], layout=plan.layout),
        textbook(load_machine(str(machine))),
        None,
        values,
    )
    chosen = dict(zip(MODELS, (sweep["predicted_best"], 32, plain.best.s), strict=True))
    plain_error = statistics.median(abs(one.seconds / measured[one.s] - 1) for one in plain.candidates)
    return {
        "sweep": sweep,
        "chosen": chosen,
        "lost": {model: measured[s] / min(measured.values()) - 1 for model, s in chosen.items()},
        "error": {MODELS[0]: sweep["time_error"], MODELS[2]: plain_error},
        "speedup": measured[1] / min(measured.values()),
    }


def summary(title: str, results: list[dict]) -> None:
    rows = []
    for model in MODELS:
        lost = [result["lost"][model] for result in results]
        errors = [result["error"][model] for result in results if model in result["error"]]
        error = f"{statistics.median(errors):.0%}" if errors else "-"
        rows.append(
            (model, f"{statistics.median(lost):.1%}", f"{max(lost):.1%}", sum(one > 0.15 for one in lost), error)
        )
    header = (
        f"{title}: {len(results)} sweeps (measured)",
        "median lost",
        "worst lost",
        "over 15%",
        "median time error",
    )
    lost = [result["lost"][MODELS[0]] for result in results]
    error = statistics.median(result["error"][MODELS[0]] for result in results)
    print("\n" + table(header, rows, left=[0]))
    goals = {"median 5%": statistics.median(lost) <= 0.05, "worst 15%": max(lost) <= 0.15, "error 20%": error <= 0.2}
    print("; ".join(f"{goal}: {verdict(met)}" for goal, met in goals.items()))


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--methods", nargs="+", choices=S_STEP, default=S_STEP)
    options.add_argument("--blocks", nargs="+", type=int, default=[1, 8])
    options.add_argument("--repeats", type=int, default=25)
    options.add_argument("--save", type=Path, help="write every measurement to this JSON file")
    arguments, results = options.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        folder, libsvm = Path(scratch), arguments.data / "libsvm"
        paths = [libsvm / "a9a", libsvm / "cocoa_small_train.dat", two_class_news20(arguments.data, folder)]
        jobs = [
            checked(Job(method=method, block=block))
            for method in arguments.methods
            for block in arguments.blocks
            if block == 1 or "block" in METHODS[method].options
        ]
        for transport, env in TRANSPORTS.items():
            for path, job in ((path, job) for path in paths for job in jobs):
                if job is jobs[0]:  # a shared host drifts over the minutes that the sweeps take
                    alpha = alphabeta("calibrate", "-n", 2, "-o", folder / "host.toml", env=env)["alpha"]
                    print(f"{transport}: calibrated, α = {1e6 * alpha:.2f} us", flush=True)
                result = one_case(path, job, folder / "host.toml", env, arguments.repeats)
                results.append(
                    result | {"transport": transport, "data": path.name, "method": job.method, "block": job.block}
                )
                print(
                    f"{transport:13} {job.method:8} b={job.block} {path.name:21} "
                    f"s: ours {result['chosen'][MODELS[0]]:3}, "
                    f"best {result['sweep']['measured_best']:3}; lost {result['lost'][MODELS[0]]:5.1%}; "
                    f"time error {result['error'][MODELS[0]]:4.0%}; speed-up {result['speedup']:.1f}",
                    flush=True,
                )
    if arguments.save:
        arguments.save.write_text(json.dumps(results))
    if core := [result for result in results if result["method"] in ("bcd", "dcd") and result["block"] == 1]:
        summary("bcd and dcd, block 1", core)
    summary("all", results)
    speedups = [
        (
            method,
            *(
                f"{max(r['speedup'] for r in results if (r['method'], r['transport']) == (method, one)):.1f}"
                for one in TRANSPORTS
            ),
        )
        for method in arguments.methods
    ]
    print("\n" + table(("largest speed-up over s = 1", *TRANSPORTS), speedups, left=[0]))


if __name__ == "__main__":
    main()
