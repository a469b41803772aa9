import hypothesis
import pytest

from raysense._cli import main

from sites import write_courtyard

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Run a command in this process, check its exit status, and return what it printed."""

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        allowed = status if isinstance(status, tuple) else (status,)
        assert stop.value.code in allowed, printed.err
        return printed.out + printed.err

    return run


@pytest.fixture
def courtyard(tmp_path):
    return write_courtyard(tmp_path)
