"""Real MPI ranks that stay up between tests. Idle ranks sleep on a socket."""

import subprocess
import sys
import tempfile
import traceback
from contextlib import suppress
from multiprocessing.connection import Client, Listener, wait
from pathlib import Path

from alphabeta.errors import InputError
from alphabeta.parallel.launch import launch_command
from alphabeta.parallel.world import join

PATIENCE = 400  # seconds, enough to compile from a cold cache


class Pool:
    patience = PATIENCE  # for a task

    def __init__(self, size, folder=Path(__file__).parents[2], env=None, launch=launch_command):
        """`launch` gives the command and environment that start the ranks, as `Hosts.launch_command` does."""
        self.size, self.folder, self.env, self.process = size, folder, env or {}, None
        self.launch = launch
        self.connections = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process:
            for connection in self.connections:
                connection.close()
            try:
                self.process.wait(5)
            except subprocess.TimeoutExpired:
                self.process.terminate()
                self.process.wait()
            self.process = None

    def _start(self):
        with tempfile.TemporaryDirectory() as folder, Listener(f"{folder}/pool") as listener:
            listener._listener._socket.settimeout(1)
            listener._listener._socket.listen(self.size)
            command, env = self.launch(self.size, ["-m", "tests.support.pool", listener.address])
            self.process = subprocess.Popen(command, env=env | self.env, cwd=self.folder, stdin=subprocess.DEVNULL)
            accepted = [self._accept(listener) for _ in range(self.size)]
        self.connections = sorted(accepted, key=lambda connection: connection.recv())

    def _accept(self, listener):
        for _ in range(PATIENCE):
            with suppress(TimeoutError):
                return listener.accept()
            if self.process.poll() is not None:
                break
        process, self.process = self.process, None
        process.terminate()
        raise RuntimeError(f"the ranks did not start: the launcher's status is {process.wait()}")

    def run(self, ranks, task, *arguments):
        """What task(world, *arguments) returns on each rank. An InputError is returned, not raised."""
        if not self.process:
            self._start()
        pending, results = self.connections[:ranks], {}
        for connection in pending:
            connection.send((ranks, task, arguments))
        while pending:
            ready = wait(pending, self.patience)
            for connection in ready:
                failure, results[self.connections.index(connection)] = connection.recv()
                pending.remove(connection)
                if failure:
                    self.__exit__()
                    raise AssertionError(failure)
            if not ready:
                self.__exit__()
                raise TimeoutError("the ranks hang")
        return [results[rank] for rank in range(ranks)]


def serve(address):
    everyone = join()
    worlds = {size: everyone.split(int(everyone.rank >= size)) for size in range(1, everyone.size + 1)}
    with Client(address) as connection:
        connection.send(everyone.rank)
        while True:
            try:
                ranks, task, arguments = connection.recv()
            except EOFError:
                return
            try:
                connection.send((None, task(worlds[ranks], *arguments)))
            except InputError as error:
                connection.send((None, error))
            except Exception:
                connection.send((traceback.format_exc(), None))


if __name__ == "__main__":
    serve(sys.argv[1])
