import json

import pytest

from ratefield.app.cli import main


@pytest.fixture
def run(capsys):
    """Runs a command, and gives what it printed: the error if one is expected, and JSON parsed."""

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == code, printed.err
        return printed.err if code else json.loads(printed.out) if "--json" in arguments else printed.out

    return run
