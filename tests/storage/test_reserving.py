"""A loaded reserving result answers as the original did, and is never fitted again."""

import json
import pickle
import re
import subprocess
import sys
from dataclasses import replace
from inspect import isabstract
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import panelcred as pc
from panelcred.reserving.base import projection
from panelcred.reserving.bootstrap.noise import OwnNoise
from panelcred.reserving.mack.errors import MackModel
from panelcred.reserving.mack.result import run_off
from support.saved_files import FIXTURES, content_of, write_content
from support.saved_reserving import (
    BOOTSTRAP,
    METHODS,
    PATTERN,
    SAMPLES,
    OwnMethod,
    assert_same,
    claims,
    outcome,
    questions,
    review,
    sample,
    yearly,
)

SEGMENTS = ("a", "b", "new")
MIDYEAR = claims(SEGMENTS).as_at("2022-06")
Q4, LATER = yearly(claims(), 2021), yearly(claims(), 2022)


@pytest.fixture
def reloaded(tmp_path):
    def save_and_load(fit):
        pc.save(fit, tmp_path / "fit.json")
        return pc.load(tmp_path / "fit.json")

    return save_and_load


def of_book(name):
    return sample(name, SEGMENTS)


def forbid_fitting(monkeypatch):
    def fail(*args, **kwargs):
        raise AssertionError("a loaded result was worked out again")

    for cls in public(pc.ReserveEstimator):
        monkeypatch.setattr(cls, "fit", fail)
    monkeypatch.setattr(projection, "sense_remarks", fail)


def public(base):
    found = (getattr(pc, name) for name in pc.__all__)
    return {one for one in found if isinstance(one, type) and issubclass(one, base)}


def test_every_method_and_class_of_result_has_a_fixture():
    contents = [content_of(FIXTURES / f"{name}.json") for name in SAMPLES]
    results = public(pc.ReserveResult) - {pc.PaidIncurredResult}  # which is only ever extended
    assert {one["type"] for one in contents} == {cls.__name__ for cls in results}
    methods = {cls.__name__ for cls in public(pc.ReserveEstimator) if not isabstract(cls)}
    assert {one["estimator"]["type"] for one in contents if one["estimator"]} == methods


def field_names(stored, are_labels=False):
    """List the names that the format gives, and not those of facts, columns or methods."""
    if isinstance(stored, list):
        for one in stored:
            yield from field_names(one)
    elif isinstance(stored, dict):
        for name, held in stored.items():
            if not are_labels:
                yield name
            if name not in ("facts", "figures", "settings", "attrs", "triangles"):
                is_by_label = name in ("columns", "bases", "fits", "bridge") or (
                    name == "tables" and stored.get("type") == "Summary"
                )
                yield from field_names(held, is_by_label and "type" not in held)


def test_every_field_of_a_fixture_is_documented():
    page = (Path(__file__).parents[2] / "docs/data/format.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"`(\w+)`", page))
    for name in SAMPLES:
        content = content_of(FIXTURES / f"{name}.json")
        assert {content["type"], *field_names(content)} - documented == set(), name


@pytest.mark.parametrize("name", SAMPLES)
def test_booked_numbers_come_from_the_file_alone(name, monkeypatch):
    forbid_fitting(monkeypatch)
    path, ran = FIXTURES / f"{name}.json", set()
    loaded, tables = pc.load(path), content_of(path)["tables"]
    sys.setprofile(lambda frame, *_: ran.add(frame.f_globals.get("__name__", "")))
    try:
        found = {name: getattr(loaded, name) for name in (*tables, "summary", "to_pattern")}
        found = {name: one() if callable(one) else one for name, one in found.items()}
    finally:
        sys.setprofile(None)
    assert not [module for module in ran if module.startswith("panelcred.reserving")]
    stored = dict(zip(tables["totals"]["columns"]["values"], tables["totals"]["data"], strict=True))
    assert found["totals"]["reserve"].tolist() == stored["reserve"]["values"]


@pytest.mark.parametrize("name", METHODS)
def test_every_member_gives_the_same_answer_with_no_fit(name, reloaded, monkeypatch):
    fit = of_book(name)
    later = MIDYEAR if fit.estimator.takes_set else MIDYEAR["paid"]
    asked = questions(fit) | {"emerged": lambda one: one.actual_vs_expected(later)}
    expected = {question: outcome(ask, fit) for question, ask in asked.items()}
    loaded = reloaded(fit)
    assert isinstance(loaded, type(fit))
    with monkeypatch.context() as patch:
        forbid_fitting(patch)
        found = {question: outcome(ask, loaded) for question, ask in asked.items()}
    assert_same(expected, found)


@pytest.mark.parametrize("seed", range(6))
def test_a_fit_to_any_sort_of_triangle_comes_back(seed, reloaded):
    rng = np.random.default_rng(seed)
    data = claims(SEGMENTS if seed % 2 else None).as_at(
        f"{2019 + seed // 2}-{3 * rng.integers(1, 5):02}"
    )
    method = pc.Mack(
        variance_power=rng.choice([0, 1, 2.5]).item(),
        latest=int(rng.integers(2, 5)),
        tail=[None, 1.04, PATTERN][seed % 3],
    )
    fit = method.fit(data["paid"] * rng.lognormal(0, 5))
    loaded, asked = reloaded(fit), questions(fit)
    for question in rng.choice(list(asked), 6, replace=False):
        assert_same(outcome(asked[question], fit), outcome(asked[question], loaded), question)


def test_a_correction_to_the_method_cannot_move_a_booked_number(reloaded, monkeypatch):
    fit = sample("mack")
    names = ["to_frame", "summary", "cash_flows", "run_off", "one_year", "unconditional"]
    booked, loaded = {name: getattr(fit, name)() for name in names}, reloaded(fit)
    for name in ("of_reserves", "of_sum", "of_revision"):
        monkeypatch.setattr(MackModel, name, None)
    monkeypatch.setattr(run_off, "table", None)
    monkeypatch.setattr(projection, "sense_remarks", lambda *_: [])
    assert_same(booked, {name: getattr(loaded, name)() for name in names})


NEXT_QUARTER = """
import pickle, sys
import panelcred as pc
last, later = pc.load(sys.argv[1]), pc.load(sys.argv[2])
this = last.estimator.fit(later)
found = [
    this, last.actual_vs_expected(later), pc.roll_forward(last, this),
    pc.compare({"booked": last, **last.fits}),
    last.distribution(discount=[0.02, 0.03]).risk_adjustment(confidence=0.75),
]
with open(sys.argv[3], "wb") as file:
    pickle.dump([one.summary() for one in found], file)
"""


def test_next_quarter_starts_from_the_file_in_a_new_process(tmp_path):
    override = pc.Override(origin=2020, ultimate=700, reason="A large claim")
    last = replace(review(BOOTSTRAP), overrides=[override]).fit(Q4)
    paths = [tmp_path / name for name in ("q4.json", "later.json", "found.pickle")]
    pc.save(last, paths[0])
    pc.save(LATER, paths[1])
    subprocess.run([sys.executable, "-c", NEXT_QUARTER, *paths], check=True)
    this = last.estimator.fit(LATER)
    expected = [
        this,
        last.actual_vs_expected(LATER),
        pc.roll_forward(last, this),
        pc.compare({"booked": last, **last.fits}),
        last.distribution(discount=[0.02, 0.03]).risk_adjustment(confidence=0.75),
    ]
    for one, found in zip(expected, pickle.loads(paths[2].read_bytes()), strict=True):
        assert_same(one.summary(), found)
    assert "pattern: as 'paid'" in this.summary().facts["Method 'bf'"]


def test_a_loaded_review_writes_the_same_workbook_and_the_same_file(reloaded, tmp_path):
    fit = sample("review")
    loaded, found = pickle.loads(pickle.dumps(reloaded(fit))), []
    for one in (fit, loaded):
        one.to_excel(tmp_path / "review.xlsx")
        pc.save(one, tmp_path / "review.json")
        sheets = openpyxl.load_workbook(tmp_path / "review.xlsx")
        cells = {sheet.title: list(sheet.values) for sheet in sheets}
        found.append((cells, (tmp_path / "review.json").read_text(encoding="utf-8")))
    assert found[0] == found[1]
    # The members refer to the review's triangles, and do not repeat them.
    members = json.loads(found[0][1])["content"]["model"]["selection"]["fits"]
    assert all(isinstance(member["triangle"], str) for member in members.values())


@pytest.mark.parametrize(
    ("name", "kind"),
    [("cape_cod", "tail"), ("mixed_reserve", "bridge"), ("munich", "residuals")],
)
def test_plots_are_the_same(name, kind, reloaded):
    figures = [one.plot(kind, segment="a") for one in (of_book(name), reloaded(of_book(name)))]
    drawn = [
        [part.get_path().vertices for part in panel.lines] + [panel.dataLim.get_points()]
        for panel in (figure.axes[0] for figure in figures)
    ]
    np.testing.assert_equal(*drawn)


def test_over_paid_works_before_and_after_saving(reloaded):
    fit = pc.Mack().fit(Q4["incurred"])
    expected = fit.over_paid(Q4["paid"])
    after = reloaded(fit).over_paid(Q4["paid"])
    for found in (reloaded(expected), after, reloaded(after)):
        assert_same(expected, found)
        assert_same(expected.one_year(), found.one_year())
        assert_same(expected.quantile(0.9), found.quantile(0.9))


def test_a_method_of_ones_own_is_saved_without_its_code(reloaded):
    def fit(share, data):
        return pc.Review({"own": ("paid", OwnMethod(share))}).fit(data)

    loaded = reloaded(fit(0.5, Q4))
    with pytest.raises(pc.PanelcredError, match="code of your own"):
        _ = loaded.estimator
    facts = pc.roll_forward(loaded, fit(0.6, LATER)).summary().facts
    assert facts["Changed: 'own' share"] == "from 0.5 to 0.6"


def test_the_fitting_version_and_the_hash_stay(reloaded, tmp_path):
    fit, path = sample("munich"), tmp_path / "old.json"
    pc.save(fit, path)
    write_content(content_of(path) | {"fitted_with": "0.0.1"}, path)
    provenance = reloaded(pc.load(path)).provenance
    assert (provenance.version, provenance.data_hash) == ("0.0.1", fit.provenance.data_hash)
    other = pc.TriangleSet(**{**{name: Q4[name] for name in Q4}, "incurred": Q4["incurred"] * 1.1})
    assert fit.estimator.fit(Q4).provenance.data_hash == provenance.data_hash
    assert fit.estimator.fit(other).provenance.data_hash != provenance.data_hash


def test_each_table_is_the_callers_own(reloaded):
    fit = sample("mack")
    loaded = reloaded(fit)
    for table in (loaded.to_frame(), loaded.factors, *loaded.summary().tables.values()):
        table.iloc[0, 0], table.index.name = -1.0, "spoilt"
    assert_same(fit, loaded)
    pd.testing.assert_frame_equal(fit.factors, loaded.factors)


def test_what_a_file_cannot_hold_is_refused(reloaded, monkeypatch):
    with pytest.raises(pc.PanelcredError, match=r"does not hold statsmodels.*Fit again"):
        reloaded(sample("glm_reserve")).to_statsmodels()
    fit = sample("bootstrap")
    loaded, booked, picks = reloaded(fit), fit.distribution(), OwnNoise.picks
    monkeypatch.setattr(OwnNoise, "picks", lambda self, draws: picks(self, draws)[::-1])
    assert_same(booked, loaded.distribution())
    with pytest.raises(pc.PanelcredError, match="does not repeat them"):
        loaded.distribution(discount=0.03)


def test_derived_results_are_refused_by_name(tmp_path):
    fit = pc.Mack().fit(Q4["paid"])
    for derived in (
        fit.actual_vs_expected(LATER["paid"]),
        fit.distribution(),
        pc.compare({"a": fit, "b": fit}),
        pc.roll_forward(fit, pc.Mack().fit(LATER["paid"])),
        pc.backtest(pc.ChainLadder(), Q4["paid"], as_at=2020, progress=False),
    ):
        with pytest.raises(pc.PanelcredError, match=f"{type(derived).__name__}.*Save the fits"):
            pc.save(derived, tmp_path / "derived.json")


def shorten(axis, length):
    def change(array):
        values = np.reshape(np.array(array["values"], object), array["shape"])
        values = values.take(range(length), axis)
        return array | {"shape": list(values.shape), "values": values.ravel().tolist()}

    return change


def fill(value):
    return lambda array: array | {"values": [value] * len(array["values"])}


def without(name):
    return lambda fields: {key: held for key, held in fields.items() if key != name}


_ROUTES = "model.estimates.routes"


@pytest.mark.parametrize(
    ("name", "place", "change", "words"),
    [
        ("mack", "model.errors.sigma_squared", shorten(1, 1), "squared must be by segment, dev"),
        ("mack", "completed", shorten(1, 1), "completed must be by segment, origin"),
        ("mack", "tail_payout.shares", shorten(1, 0), "a share.* for each period"),
        ("mack", "se_by_period", shorten(1, 2), "must cover the periods"),
        ("mack", "tables", without("run_off"), "tables lacks 'run_off'"),
        ("mack", "columns", without("process_se"), "columns must include"),
        ("mack", "model.development.tail_at", fill(10**9), "from 0 to 3"),
        ("bootstrap", "model.draws.plan.draws", lambda _: 10**12, "a total for each draw"),
        ("bootstrap", "model.resampling.steps_without_links", fill(False), "does not repeat"),
        ("mixed_reserve", f"{_ROUTES}.point_of_cell", fill(10**9), "from 0 to 15"),
        ("mixed_reserve", f"{_ROUTES}.payments_model.precision", shorten(1, 3), "segment, point"),
        ("munich", "model.chain_ladders", without("paid"), "lacks 'paid'"),
        ("review", "model.selection.fits", without("bf"), "a fit for each"),
    ],
)
def test_parts_that_do_not_agree_are_refused(name, place, change, words, tmp_path):
    holder = content = content_of(FIXTURES / f"result_{name}.json")
    *steps, last = place.split(".")
    for step in steps:
        holder = holder[step]
    holder[last] = change(holder[last])
    write_content(content, path := tmp_path / "fit.json")
    with pytest.raises(pc.PanelcredError, match=words):
        pc.load(path).distribution(discount=0.03, correlation=0.3)


def test_a_pattern_keeps_a_remark_on_origins_in_words_that_suit_any_triangle(reloaded):
    rows = pc.datasets.load("schedule_p").query(
        "line == 'wkcomp' and company in (1767, 7080, 14044)"
    )
    layout = {"origin": "origin", "dev": "dev", "cumulative": True, "by": "company"}
    book = pc.TriangleSet.from_long(rows, values=["paid", "incurred"], exposure="premium", **layout)
    fit = pc.MixedReserve(tail="outstanding").fit(book.as_at(2006))
    [reason] = fit.notes.query("level == 'no reserve'")["note"]
    assert "is not known for origin" in reason
    later = pc.Triangle.from_long(
        rows.query("origin > 2002"), value="paid", exposure="premium", as_at=2007, **layout
    )
    for pattern in (fit.pattern, reloaded(fit).pattern, reloaded(fit.pattern)):
        assert reason in pc.CapeCod(pattern=pattern).fit(later).notes["note"].tolist()


def test_a_glm_inside_an_earned_part_keeps_its_errors_at_a_year_end(reloaded):
    fit = pc.EarnedPart(pc.GLMReserve()).fit(Q4["paid"])
    expected = fit.actual_vs_expected(LATER["paid"]).totals
    assert expected["se"].notna().all()
    assert_same(expected, reloaded(fit).actual_vs_expected(LATER["paid"]).totals)
