"""Reading LIBSVM text on one rank: beside scikit-learn's loader, and at ten times the size. Needs 1.1 GB of disk."""

import io
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import parser, verdict

from alphabeta.report.text import duration, size, table


def measure(reader: str, path: str, tiny: str) -> None:
    """Prints the seconds, and the bytes above those of the warmed-up process."""
    from sklearn.datasets import load_svmlight_file

    from alphabeta.data.read import read_data
    from alphabeta.data.source import Reading
    from alphabeta.parallel.world import World

    read = load_svmlight_file if reader == "theirs" else lambda name: read_data(name, World(), Reading())
    read(tiny)
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    read(path)
    print(
        json.dumps([time.perf_counter() - began, 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)])
    )


def main() -> None:
    libsvm = parser(__doc__).parse_args().data / "libsvm"
    with tempfile.TemporaryDirectory() as folder:

        def repeated(name: str, total: float) -> Path:
            content, path = (libsvm / name).read_bytes(), Path(folder, f"{name}-{total:g}")
            with path.open("wb") as stream:
                stream.writelines(content for _ in range(round(total / len(content))))
            return path

        def once(reader: str, path: Path) -> list[float]:
            command = [sys.executable, __file__, "--measure", reader, path, libsvm / "heart_scale"]
            return json.load(io.BytesIO(subprocess.run(command, capture_output=True, check=True).stdout))

        rows = []
        for name in ("a9a", "abalone_scale", "cocoa_small_train.dat"):
            small = repeated(name, 1e8)
            pairs = [(once("theirs", small)[0], once("ours", small)[0]) for _ in range(3)]
            gain, seconds = statistics.median(a / b for a, b in pairs), statistics.median(b for _, b in pairs)
            rows.append((name, duration(seconds), f"{gain:.1f}x", f"3x: {verdict(gain >= 3)}"))
        print(table(("repeated to 100 MB", "ours", "scikit-learn over ours", ""), rows, left=[0]))
        large = repeated(name, 1e9)
        pairs = [(once("ours", large), once("ours", small)) for _ in range(3)]
        for at, (what, shown) in enumerate((("time", duration), ("memory", size))):
            growth = statistics.median(a[at] / b[at] for a, b in pairs)
            print(f"1 GB of {name}: {what} {shown(pairs[0][0][at])}, {growth:.1f}x; 12x: {verdict(growth <= 12)}")


if __name__ == "__main__":
    measure(*sys.argv[2:]) if sys.argv[1:2] == ["--measure"] else main()
