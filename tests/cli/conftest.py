import json
import shlex

import pytest
from typer.testing import CliRunner

from vrjax.cli.main import app


@pytest.fixture
def run():
    """Run a command line in this process. The result has exit_code, stdout and stderr."""
    return lambda line: CliRunner().invoke(
        app, shlex.split(line), catch_exceptions=False, prog_name="vrjax"
    )


@pytest.fixture
def run_json(run):
    """Run a command line with --json, and parse all that it prints as strict JSON."""

    def parse(line):
        result = run(f"{line} --json")
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout, parse_constant=pytest.fail)

    return parse


@pytest.fixture
def refusal(run):
    """Run a command line that must be refused, and return its one message."""

    def message(line):
        result = run(line)
        assert (result.exit_code, result.stdout) == (2, "")
        assert result.stderr.startswith("Error: ")
        assert result.stderr.count("\n") == 1
        return result.stderr

    return message
