from pathlib import Path

import pytest

from lmcore_bench import report, results
from lmcore_bench.chart import draw
from lmcore_bench.rivals import NO_DEVICE
from lmcore_bench.timing import Race
from lmcore_bench.workload import Workload

ROWS = {}  # by the id of the test that made them
TESTS = {}  # all the names in each benchmark file, whichever of them are chosen

collect_ignore = [f"{source}.py" for source in results.ON_REQUEST]


def pytest_addoption(parser):
    parser.addoption("--model", type=Path, help="an ARPA file to use as the benchmark model")
    parser.addoption("--text", type=Path, help="the text to score with it")
    parser.addoption("--chart", type=Path, help="a PNG file for the chart of speed against size")


def pytest_configure(config):
    paths = config.getoption("--model"), config.getoption("--text")
    if any(paths) and not all(path and path.is_file() for path in paths):
        raise pytest.UsageError("--model and --text go together, and each must name a file")


@pytest.fixture(scope="session")
def workload(request):
    """The user's model and text, or else the benchmark model and its held-out text."""
    model, text = request.config.getoption("--model"), request.config.getoption("--text")
    return Workload(model, text) if model else Workload.benchmark()


@pytest.fixture
def standard(request):
    """For benchmarks that have data of their own, and so say nothing about a user's model."""
    if request.config.getoption("--model"):
        pytest.skip("it does not use the model that was given")


@pytest.fixture
def race(benchmark, request):
    return Race(benchmark, ROWS.setdefault(request.node.nodeid, []))


def is_kept(node):
    """Whether its results are for the manual, which those on a user's own model are not."""
    option = node.config.option
    return node.path.stem.startswith("test_") and not (option.model or option.collectonly)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    collected = yield
    if isinstance(collector, pytest.Module) and is_kept(collector):
        TESTS[collector.path] = [test.name for test in collected.result]
        if not collected.passed:
            results.forget(collector.path.stem)
    return collected


def pytest_collection_finish(session):
    for path, tests in TESTS.items():
        if chosen := [test.name for test in session.items if test.path == path]:
            results.begin(path.stem, tests, chosen)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    outcome = yield
    if is_kept(item) and (outcome.when == "call" or not outcome.passed):
        problem = "failed" if outcome.failed else ""
        if outcome.skipped and NO_DEVICE not in (reason := outcome.longrepr[2]):
            problem = f"was skipped: {reason.removeprefix('Skipped: ')}"
        results.keep(item.path.stem, item.name, ROWS.get(item.nodeid, []), problem)
    return outcome


def pytest_terminal_summary(terminalreporter):
    rows = [row for some in ROWS.values() for row in some]
    chart = terminalreporter.config.getoption("--chart")
    if chart and draw(rows, chart):
        terminalreporter.write_line(f"The chart is in {chart}.")
    if rows:
        terminalreporter.section("medians of interleaved rounds; a ratio above 1 is in our favour")
        for line in report.table(rows):
            terminalreporter.write_line(line)
