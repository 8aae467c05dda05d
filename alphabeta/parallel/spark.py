"""A Spark cluster: cached partitions, and sums over them by tree aggregation."""

import contextlib
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from alphabeta.errors import InputError, require
from alphabeta.spec.options import named

if TYPE_CHECKING:  # the command line reads `Spark` before it has told NumPy's BLAS to use one thread
    from alphabeta.kernels.arrays import Floats

_OUTPUTS = (1, 2)  # file descriptors

Part = tuple["Floats", dict[int, Any]]  # a sum, and what each partition has to say beside it


class Spark(NamedTuple):
    workers: int
    partitions: int
    master: str | None


class Cluster:
    def __init__(self, context: Any) -> None:
        self.context = context
        self.library = f"Spark {context.version}"

    def distribute(self, partitions: list[Any]) -> Any:
        """They stay cached on the executors, so that a round ships only its own request."""
        numbered = self.context.parallelize(list(enumerate(partitions)), len(partitions))
        cached = numbered.map(_same).cache()
        cached.localCheckpoint()  # cuts the lineage, or every task would carry its partition again
        cached.count()
        return cached

    @staticmethod
    def total(cached: Any, task: Callable[[Any], tuple["Floats", Any]]) -> Part:
        def add_partition(sums: Part, numbered: tuple[int, Any]) -> Part:
            number, partition = numbered
            values, note = task(partition)
            return _combine(sums, (values, {number: note}))

        return cached.treeAggregate((0.0, {}), add_partition, _combine)


def _same(value: Any) -> Any:
    return value


def _combine(left: Part, right: Part) -> Part:
    return left[0] + right[0], left[1] | right[1]


@contextlib.contextmanager
def connect(workers: int, master: str | None) -> Iterator[Cluster]:
    context = _start(master or f"local[{workers}]")
    try:
        yield Cluster(context)
    finally:
        context.stop()


def _start(master: str) -> Any:
    engine = named("engine", "spark")
    try:
        from pyspark import SparkConf, SparkContext
    except ImportError:
        raise InputError(f"{engine} needs pyspark. In the clone, run: pip install '.[spark]'") from None
    remedy = "Install it (Debian: default-jre-headless), or set JAVA_HOME."
    require(_has_java(), f"{engine} needs Java 17 or later. {remedy}")
    settings = {
        "spark.app.name": "alphabeta",
        "spark.master": master,
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "OFF",
        "spark.executorEnv.OPENBLAS_NUM_THREADS": "1",
        "spark.executorEnv.OMP_NUM_THREADS": "1",
    }
    if master.startswith("local"):
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        settings |= {"spark.driver.host": "127.0.0.1", "spark.ui.enabled": "false"}
    try:
        with _quiet_start():
            return SparkContext(conf=SparkConf().setAll(list(settings.items())))
    except Exception as error:  # py4j and pyspark raise their own kinds
        from_java = [line for line in str(error).splitlines() if "Exception" in line]
        cause = from_java[0] if from_java else str(error)
        raise InputError(f"Spark did not start on '{master}': {cause.strip(': ')}") from None


def _has_java() -> bool:
    if home := os.environ.get("JAVA_HOME"):
        return Path(home, "bin", "java").exists()
    return shutil.which("java") is not None


@contextlib.contextmanager
def _quiet_start() -> Iterator[None]:
    """The JVM inherits our outputs, and greets on them. Its errors reach us as exceptions."""
    saved = {stream: os.dup(stream) for stream in _OUTPUTS}
    with Path(os.devnull).open("w") as nowhere:
        for stream in _OUTPUTS:
            os.dup2(nowhere.fileno(), stream)
    try:
        yield
    finally:
        for stream, copy in saved.items():
            os.dup2(copy, stream)
            os.close(copy)
