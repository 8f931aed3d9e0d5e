"""Finds the configs to test."""

import collections
import os
import sys

import pytest

import lmcore
from lmcore.config import parse_config
from lmcore.errors import counted
from lmcore_conformance import runner

if "lmcore_conformance.checks" not in sys.modules:
    pytest.register_assert_rewrite("lmcore_conformance.checks")

_failed = set()


def _asked():
    return [text for text in os.environ.get(runner.BACKENDS, "").split(";") if text.strip()]


def pytest_ignore_collect(collection_path):
    if collection_path.name == "test_user_model.py" and not os.environ.get(runner.MODEL):
        return True
    return None


def pytest_terminal_summary(terminalreporter):
    """Each reason for a skip once, unless pytest is listing every one."""
    if not terminalreporter.hasopt("s"):
        skips = terminalreporter.stats.get("skipped", [])
        for reason, count in collections.Counter(skip.longrepr[2] for skip in skips).items():
            terminalreporter.write_line(f"{reason} ({counted(count, 'test')})")


def pytest_generate_tests(metafunc):
    if "any_config" in metafunc.fixturenames:
        installed = [text for info in lmcore.backends() for text in (info.name, *info.variants)]
        metafunc.parametrize("any_config", _asked() or installed, indirect=True)


def pytest_collection_modifyitems(items):
    _failed.clear()
    for item in items:
        if "any_config" in item.fixturenames:
            item.add_marker(pytest.mark.filterwarnings("ignore::lmcore.LMWarning"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed and "any_config" in item.fixturenames:
        _failed.add(item.callspec.params["any_config"])
    return report


def give_up(reason):
    """Clause 7: a failure for a config that was asked for, and a visible skip otherwise."""
    if _asked():
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@pytest.fixture
def any_config(request):
    """A config string that can run here."""
    if os.environ.get(runner.QUICK) and request.param in _failed:
        pytest.skip(f"{request.param} has already failed")
    try:
        parse_config(request.param).check_runs()
    except lmcore.LMError as error:
        reason = str(error)
    else:
        return request.param
    return give_up(reason)


@pytest.fixture
def config(any_config):
    """A config string that can also build a model."""
    if not parse_config(any_config).plugin.implements("lmcore_build"):
        give_up(f"{any_config} only opens its own files; test it on one with --model")
    return any_config
