"""Every file that an earlier release wrote still opens, with the figures that it had."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import panelcred as pc
from support.saved_files import FIXTURES, SAMPLE_NAMES, content_of, figures_of, places_in

FILES = sorted(FIXTURES.glob("*.json"))


def test_every_sample_has_a_fixture():
    assert {path.stem for path in FILES} == set(SAMPLE_NAMES), "run scripts/make_fixtures.py"


def alike_in_any_pandas(path):
    """Before 3.0, pandas has no dtype for text but object."""
    return json.dumps(content_of(path)).replace('"dtype": "object"', '"dtype": "str"')


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_fixture_opens_with_its_figures_and_saves_as_it_was(path, tmp_path):
    loaded, beside = pc.load(path), path.with_suffix(".expected")
    expected = json.loads(beside.read_bytes()) if beside.exists() else {}
    # Predictions are worked out from the file, and their last bits depend on the processor.
    found = figures_of(path.stem, loaded)
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        pair = np.array(found[key], dtype=float), np.array(values, dtype=float)
        # The oldest scipy gives Student's quantiles to only nine digits.
        rtol = 1e-8 if key in ("lower", "upper") else 1e-11
        np.testing.assert_allclose(*pair, rtol=rtol, atol=1e-11, err_msg=key)
    pc.save(loaded, again := tmp_path / "again.json")
    assert alike_in_any_pandas(again) == alike_in_any_pandas(path)


def test_files_name_no_module_or_private_field_and_only_documented_types():
    page = (Path(__file__).parents[2] / "docs/data/format.md").read_text(encoding="utf-8")
    known = {*pc.__all__, *pc.risk.__all__, *re.findall(r"`([a-z_0-9]+)`", page)}
    for path in FILES:
        assert "panelcred." not in path.read_text(encoding="utf-8")
        for holder, key in places_in(content_of(path)):
            assert not str(key).startswith("_")
            assert key != "type" or holder[key] in known
