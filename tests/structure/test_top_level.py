"""Only the public modules, errors and version lie at the top of the package."""

from tests.support.source import PACKAGE, planted

AT_THE_TOP = {"__init__", "__main__", "strategies", "symbols", "errors", "version"}


def loose_modules(package):
    return {path.stem for path in package.glob("*.py")} - AT_THE_TOP


def test_no_module_is_loose():
    assert loose_modules(PACKAGE) == set()


def test_a_planted_module_is_found(tmp_path):
    assert loose_modules(planted(tmp_path, {"errors.py": "", "spec/plan.py": "", "helpers.py": ""})) == {"helpers"}
