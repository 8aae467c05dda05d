"""Files of named arrays with a format version, which load without pickle: models and checkpoints."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from alphabeta.errors import InputError, require
from alphabeta.storage.archives import check_ratio
from alphabeta.storage.files import blaming, check_version, writing


def write_store(path: Path, kind: str, version: int, arrays: dict[str, Any], compress: bool = False) -> None:
    save = np.savez_compressed if compress else np.savez
    with writing(path) as stream:
        save(stream, kind=kind, format=version, **arrays)


@contextmanager
def reading_store(path: Path, kind: str, newest: int, hint: str) -> Iterator[dict[str, Any]]:
    """A key or a value that the caller finds wanting counts as damage too."""
    with blaming(path, "read"), path.open("rb") as stream:
        try:
            unpacked = sum(member.file_size for member in zipfile.ZipFile(stream).infolist())
            check_ratio(path, unpacked, 4 * path.stat().st_size)  # a sparse model's zeros pack better than data
            stream.seek(0)
            with np.load(stream, allow_pickle=False) as stored:
                found = str(stored.get("kind", "model"))  # the first models did not say
                require(found == kind or "format" not in stored, f"{path} is a {found}, not a {kind}. {hint}.")
                check_version(path, kind, stored["format"].item(), newest)
                yield dict(stored)
        except InputError:
            raise
        except Exception:  # zipfile, zlib and NumPy's header parser raise a dozen kinds
            raise InputError(f"{path} is not a {kind}, or is damaged. {hint}.") from None
