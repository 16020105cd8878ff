import gc
import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from l3.cli import main

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")
gc.set_threshold(50_000)  # each full collection walks all of torch and every collected test


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker runs a whole file, unless the file names its own groups, so a shared model trains once."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return refuse_to_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return refuse_to_skip_in_ci((yield))


def refuse_to_skip_in_ci(report):
    """CI has every tool and all the data, so a skip there hides a test that never runs."""
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"CI may not skip: {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session")
def data():
    """The folder of outside data."""
    folder = Path(os.environ.get("L3_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no outside data at {folder}; set L3_DATA")
    return folder


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def no_charts(monkeypatch):
    """Leave the test charts out of a comparison. They take most of a small one's time."""
    monkeypatch.setattr("l3.training.evaluation.runner.experiment.xyz_matrix", lambda output: None)


@pytest.fixture
def run():
    """Run an `l3` command in this process and check its exit status."""

    def run(*arguments, status=0, input=None):
        result = CliRunner().invoke(main, [str(word) for word in arguments], input, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
