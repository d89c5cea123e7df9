"""A file that is damaged, foreign or nonsense gets a PanelcredError that says so."""

import contextlib
import json
import random

import pytest

import panelcred as pc
from panelcred.core import limits
from support.saved_files import FIXTURES, SAMPLE_NAMES, content_of, figures_of, spoil, write_content

TRIANGLE = (FIXTURES / "triangle.json").read_bytes()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.json"


@pytest.mark.parametrize("name", SAMPLE_NAMES)
def test_a_file_that_is_cut_short_or_has_a_byte_changed_is_refused(name, path):
    whole, rng = (FIXTURES / f"{name}.json").read_bytes().rstrip(), random.Random(name)
    marks = [at for at in range(whole.index(b'"checksum"'), len(whole)) if whole[at] > 32]
    for at in rng.sample(marks, 3):
        changed = whole[:at] + bytes([whole[at] ^ 1 << rng.randrange(5)]) + whole[at + 1 :]
        for damaged in whole[:at], changed:
            path.write_bytes(damaged)
            with contextlib.suppress(pc.PanelcredError):
                pc.load(path)
                # The 17th digit of a float may change and leave it the same number.
                assert json.loads(damaged) == json.loads(whole)


@pytest.mark.parametrize("name", SAMPLE_NAMES)
def test_nonsense_under_a_valid_checksum_is_refused_or_still_works(name, path):
    rng = random.Random(name)
    for _ in range(3):
        spoil(content := content_of(FIXTURES / f"{name}.json"), rng)
        write_content(content, path)
        with contextlib.suppress(pc.PanelcredError):
            loaded = pc.load(path)
            assert repr(loaded)
            if isinstance(loaded, pc.ReserveResult):
                assert figures_of(name, loaded)


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: "\ufeff" + text,
        lambda text: json.dumps(json.loads(text), indent="\t"),
        lambda text: json.dumps(json.loads(text), ensure_ascii=False),
    ],
)
def test_the_checksum_survives_another_layout(rewrite, path):
    estimator = pc.Buhlmann('Schäden \\" [{ \n  x', risk='"content":')
    pc.save(estimator, path)
    path.write_bytes(rewrite(path.read_text(encoding="utf-8")).encode())
    assert repr(pc.load(path)) == repr(estimator)


@pytest.mark.parametrize(
    ("damaged", "kind", "words"),
    [
        (b"", "damaged_file", "empty"),
        (TRIANGLE[:500], "damaged_file", "cut short or damaged, at line"),
        (TRIANGLE.replace(b"6000.0", b"6001.0"), "damaged_file", "checksum"),
        (TRIANGLE.replace(b"6000.0", b"NaN"), "damaged_file", "NaN, which is not a number"),
        (TRIANGLE.replace(b"6000.0", b"1e999"), "damaged_file", "checksum"),
        (TRIANGLE.replace(b"6000.0", b"9" * 9000), "damaged_file", "digits"),
        (TRIANGLE.replace(b'"notes"', b'"notes":1,"notes"'), "damaged_file", "repeats.*'notes'"),
        (TRIANGLE.replace(b'"saved_with"', b'"by"'), "damaged_file", "just the fields"),
        (TRIANGLE.replace(b"origins", b"\xff"), "damaged_file", "not UTF-8"),
        (TRIANGLE.replace(b'_version":1', b'_version":2'), "newer_format", "version 2.*Upgrade"),
        (TRIANGLE.replace(b"6000.0", b"[" * 10**5), "too_deep", "100 levels"),
        (b'{"claims": [1, 2]}', "not_saved_file", "read_table"),
        (b"origin,paid\n2020,5\n", "not_saved_file", "read_table"),
        (b"\x80\x04K\x01.", "not_saved_file", "not a file that panelcred"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_kind_of_damage_is_named(damaged, kind, words, path):
    path.write_bytes(damaged)
    with pytest.raises(pc.PanelcredError, match=f"Cannot load .*saved.json.*{words}") as caught:
        pc.load(path)
    assert caught.value.kind == kind


@pytest.mark.parametrize(
    ("name", "place", "value", "words"),
    [
        ("triangle", "type", "os.system", "content must be an object of panelcred"),
        ("triangle", "type", "PanelcredError", "unknown type 'PanelcredError'"),
        ("triangle", "type", "Estimator", "unknown type 'Estimator'"),
        ("triangle", "extra", 1, "content has the unknown field 'extra'"),
        ("triangle", "calendar.extra", 1, "content.calendar has the unknown field 'extra'"),
        ("triangle", "values", [[[1.0]]], "content.values must list each origin's cells"),
        ("triangle", "exposure.shape", [5, 1], r"exposure must have the shape \(1, 5\)"),
        ("triangle", "exposure.shape", [10**7, 10**7], "do not fill the shape"),
        ("triangle", "exposure.values", ["1"] * 5, "only values of the dtype float64"),
        ("triangle", "calendar.dev_months", 5, "dev_months must be 1 or"),
        ("triangle", "calendar.valuation_month", "2023-05", "not the end of a diagonal"),
        ("estimator_selections", "settings.colour", 1, "'colour', which is no setting of Mack"),
        ("estimator_selections", "settings.tail", -1, "is not valid: tail must"),
        ("estimator_prior", "settings.prior.family", "describe", "not a distribution of scipy"),
    ],
)
def test_nonsense_is_named_by_its_place(name, place, value, words, path):
    holder = content = content_of(FIXTURES / f"{name}.json")
    *steps, last = place.split(".")
    for step in steps:
        holder = holder[step]
    holder[last] = value
    write_content(content, path)
    with pytest.raises(pc.PanelcredError, match=words):
        pc.load(path)


@pytest.mark.parametrize("name", ["triangle.json", "result_de_vylder.json"])
@pytest.mark.parametrize("limit", ["SAVED_BYTES", "SAVED_VALUES"])
def test_what_is_too_large_to_load_is_not_saved(name, limit, path, monkeypatch):
    saved = pc.load(FIXTURES / name)
    monkeypatch.setattr(limits, limit, 50)
    for act in lambda: pc.load(FIXTURES / name), lambda: pc.save(saved, path):
        with pytest.raises(pc.PanelcredError, match="pass the limit of 50"):
            act()
    assert not path.exists()


@pytest.mark.parametrize("depth", [60, 500])
def test_what_is_too_deep_to_load_is_not_saved(depth, path):
    estimator, counts = pc.Mack(), pc.load(FIXTURES / "triangle.json")
    for _ in range(depth):
        estimator = pc.AverageCostPerClaim(counts, count_method=estimator)
    with pytest.raises(pc.PanelcredError, match="nested"):
        pc.save(estimator, path)


def test_a_result_that_is_too_deep_or_too_new_is_refused(path):
    content = content_of(FIXTURES / "result_earned_part.json")
    write_content(content, path, format_version=2)
    with pytest.raises(pc.PanelcredError, match="Upgrade"):
        pc.load(path)
    for _ in range(50):
        content["model"] = {"whole_fit": {"model": content["model"]}}
    write_content(content, path)
    with pytest.raises(pc.PanelcredError, match="100 levels"):
        pc.load(path)


def test_a_path_that_is_no_file_is_refused(path):
    for wrong, words in (path, "no such file"), (path.parent, "not a file"), (3, "file's name"):
        with pytest.raises(pc.PanelcredError, match=words):
            pc.load(wrong)
    with pytest.raises(pc.PanelcredError, match="True or False"):
        pc.load(FIXTURES / "triangle.json", trusted="no")
