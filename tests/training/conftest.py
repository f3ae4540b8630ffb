import pytest

from sleepstream.cli.main import app
from tests.training.made_up import write_bands_table


@pytest.fixture
def command(capsys):
    """Run a command in this process, which spares each test the imports."""

    def run(*arguments):
        capsys.readouterr()
        app([str(argument) for argument in arguments], standalone_mode=False)
        return capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def table(tmp_path_factory):
    return write_bands_table(tmp_path_factory.mktemp("table") / "bands.csv")
