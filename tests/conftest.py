import hypothesis
import pytest

from raysense._cli import main
from raysense._parallel import runner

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


@pytest.fixture
def runs(monkeypatch):
    """The chunks that this process really computes."""
    computed, run = [], runner._run

    def counted(chunk, *rest):
        computed.append(type(chunk))
        return run(chunk, *rest)

    monkeypatch.setattr(runner, "_run", counted)
    return computed


@pytest.fixture(scope="session")
def cluster():
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as local, Client(local, set_as_default=False) as client:
        yield client
