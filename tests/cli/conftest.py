import shlex

import pytest

from panelcred import cli


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in a scratch folder, and give what it printed and what it said."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        returned, (out, err) = cli.main(shlex.split(line)), capsys.readouterr()
        assert returned == status, err
        if status:
            assert (out, err.count("\n")) == ("", 1)
            assert err.startswith("panelcred: error: ")
        return " ".join(out.split()), " ".join(err.split())

    return run
