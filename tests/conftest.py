import os
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from structtest.cli.app import main

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("STRUCTTEST_EXAMPLES", 50)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def refuse_unseeded_draws():
    """Fail a test every time that it draws without a seed, and not only when it is unlucky."""
    default_rng = np.random.default_rng

    def seeded_rng(seed=None):
        # Some libraries draw as they are imported, which can happen during any test.
        is_library = "site-packages" in sys._getframe(1).f_code.co_filename
        if seed is None and not is_library:
            pytest.fail("this test draws random numbers without a seed; give it rng=")
        return default_rng(seed)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(np.random, "default_rng", seeded_rng)
        yield


@pytest.fixture(scope="session")
def shared():
    if not (folder := os.environ.get("STRUCTTEST_SHARED")):
        pytest.skip("STRUCTTEST_SHARED is not set")
    return Path(folder).absolute()


@pytest.fixture(scope="session")
def data(shared):
    return shared / "data"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def said(self):
        """Both streams, with wrapped lines joined."""
        return " ".join((self.out + self.err).split())


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["structtest", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[*quiet, "--disable-quic"])
