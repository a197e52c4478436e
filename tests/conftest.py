import io
import time

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from qutip_hyperclock.support import status_line

matplotlib.use("Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


class Terminal(io.StringIO):
    """Stands for a terminal, and lets a test wait until something is drawn on it."""

    def isatty(self):
        return True

    def shows(self, text, patience=20):
        """Return whether the text appears within so many seconds."""
        deadline = time.monotonic() + patience
        while text not in self.getvalue() and time.monotonic() < deadline:
            time.sleep(0.002)
        return text in self.getvalue()

    def screen(self):
        """Return the lines that a person sees, when each carriage return has had its effect."""
        lines = []
        for written in self.getvalue().split("\n"):
            line = ""
            for part in written.split("\r"):
                line = part + line[len(part) :]
            lines.append(line.rstrip())
        return lines


@pytest.fixture
def terminal(monkeypatch):
    """Return a terminal to redirect standard error to, on which all work counts as long."""
    monkeypatch.setattr(status_line, "DELAY", 0)
    monkeypatch.setattr(status_line, "_INTERVAL", 0.001)
    return Terminal()
