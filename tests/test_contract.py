"""What every exported estimator, its result and a comparison of two results promise."""

import dataclasses
import inspect
import io
import pickle
import re
import xml.etree.ElementTree as ET
from functools import cache
from html import escape

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import panelcred as pc
from panelcred.core.contracts import Estimator, Result
from support.estimators import BOOK, CASES, LABELS, MIDYEAR, MIXED_RATING, OF_SETS, PANEL, RESERVING

UNLABELLED = {"CountFit", "SeverityFit"}  # their data has no risks or segments
RESERVE_COLUMNS = ["latest", "ultimate", "reserve", "se"]
SAVED = (pc.ReserveResult, pc.CredibilityResult, pc.ExperienceResult, pc.RatingResult, pc.Tariff)
FITS = LABELS[:2] + LABELS[3:]  # the names of compared fits and of scored methods


def snapshot(data):
    if isinstance(data, pc.TriangleSet):
        return pd.concat({name: data[name].to_long() for name in data})
    return data.copy() if isinstance(data, pd.DataFrame) else data.to_long()


@cache
def fitted(name):
    """Fit a case once, and check that this changes neither the estimator nor the data."""
    estimator, data = CASES[name][:2]
    settings, rows = repr(estimator), snapshot(data)
    fit = estimator.fit(data)
    assert repr(estimator) == settings
    assert set(vars(estimator)) == {field.name for field in dataclasses.fields(estimator)}
    pd.testing.assert_frame_equal(snapshot(data), rows)
    return fit


def compared(name):
    return pc.compare(dict.fromkeys(FITS, fitted(name)))


def a_year_ago():
    return pc.Mack().fit(BOOK.as_at(2022))


# One of each other kind of result: how to make it, and the case whose rows it predicts.
DERIVED = {
    **{
        f"compare-{name}": (lambda name=name: compared(name), name)
        for name in [
            "Credibility",
            "PanelRegression",
            "RatingGLM",
            "FrequencySeverity",
            "Mack",
            "EqualisationReserve",
            "UnearnedPremium",
            "CountFit",
        ]
    },
    "RatingGLM-ml": (lambda: MIXED_RATING.fit(PANEL), "RatingGLM"),
    "EarnedPart-midyear": (lambda: pc.EarnedPart(pc.ChainLadder()).fit(MIDYEAR), "Mack"),
    "actual_vs_expected": (lambda: a_year_ago().actual_vs_expected(BOOK), "Mack"),
    "roll_forward": (lambda: pc.roll_forward(a_year_ago(), fitted("Mack")), "Mack"),
    "backtest": (
        lambda: pc.backtest(dict.fromkeys(FITS, pc.Mack()), BOOK, as_at=2022, progress=False),
        "Mack",
    ),
    "holdout_test": (
        lambda: pc.holdout_test(
            dict.fromkeys(FITS, CASES["BuhlmannStraub"].estimator),
            PANEL,
            time="year",
            periods=[2023],
            progress=False,
        ),
        "BuhlmannStraub",
    ),
}


@cache
def result_of(name):
    return DERIVED[name][0]() if name in DERIVED else fitted(name)


def predicted(result, name):
    return result.predict(*CASES[DERIVED[name][1] if name in DERIVED else name].predict)


def one_for_each(feature):
    """Name one result for each distinct value of a feature, which is all that differs."""
    return list({feature(result_of(name)): name for name in [*CASES, *DERIVED]}.values())


def tables_of(result):
    """Give every table that a result hands out unasked: by property, or by a call with no input."""
    for name in dir(result):
        if name.startswith("_") or name in ("plot", "summary", "to_statsmodels"):
            continue
        try:
            value = getattr(result, name)
            if inspect.ismethod(value):
                wanted = inspect.signature(value).parameters.values()
                if any(one.default is one.empty for one in wanted):
                    continue
                value = value()
        except pc.PanelcredError:  # not every method has residuals, say
            continue
        for table in value.values() if isinstance(value, dict) else [value]:
            if isinstance(table, pd.DataFrame | pd.Series):
                yield name, table


def spoil(table):
    """Overwrite a table's values and the names of its axes in place."""
    if table.size:
        table.iloc[:] = table.iloc[::-1].to_numpy()
        numbers = [at for at, kind in enumerate(np.atleast_1d(table.dtypes)) if kind == np.float64]
        if numbers:
            table.iloc[(0, numbers[0]) if table.ndim == 2 else 0] = -12345.0
    for axis in table.axes:
        axis.names = [f"spoilt {at}" for at in range(axis.nlevels)]


def in_order(labels):
    return [label for label in dict.fromkeys(labels) if label in LABELS]


each_estimator = pytest.mark.parametrize("name", CASES)
each_result = pytest.mark.parametrize("name", [*CASES, *DERIVED])
each_reserving_method = pytest.mark.parametrize("name", [*RESERVING, *OF_SETS])


def exported_classes():
    exported = [getattr(module, name) for module in (pc, pc.risk) for name in module.__all__]
    return list(filter(inspect.isclass, exported))


def test_every_exported_estimator_has_a_case():
    estimators = [one for one in exported_classes() if hasattr(one, "fit")]
    covered = {type(case.estimator) for case in CASES.values()}
    assert {one for one in estimators if not inspect.isabstract(one)} == covered
    assert all(issubclass(one, Estimator) for one in estimators)


def test_every_exported_result_has_a_case():
    covered = {base for name in [*CASES, *DERIVED] for base in type(result_of(name)).__mro__}
    assert {one for one in exported_classes() if issubclass(one, Result)} <= covered


@each_estimator
def test_an_estimator_is_frozen_settings_given_by_name(name):
    estimator = CASES[name].estimator
    with pytest.raises(dataclasses.FrozenInstanceError):
        estimator.setting = 1
    assert repr(estimator).startswith(f"{type(estimator).__name__}(")
    assert repr(dataclasses.replace(estimator)) == repr(estimator)
    assert sum(not field.kw_only for field in dataclasses.fields(estimator)) <= 1
    assert list(inspect.signature(estimator.fit).parameters) == ["data"]


@each_estimator
def test_data_of_the_wrong_type_is_refused(name):
    estimator, data = CASES[name][:2]
    for wrong in (None, "claims.csv", 3.0, estimator, PANEL if data is BOOK else BOOK):
        with pytest.raises(pc.PanelcredError):
            estimator.fit(wrong)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.column])
def test_a_missing_column_is_named(name):
    estimator, data, column, _ = CASES[name]
    with pytest.raises(pc.PanelcredError, match=f"'{column}'"):
        estimator.fit(data.drop(columns=column))


@each_estimator
def test_a_pickled_estimator_gives_the_same_result_which_owns_its_data(name):
    estimator, data = pickle.loads(pickle.dumps(CASES[name][:2]))
    again = estimator.fit(data)
    if isinstance(data, pd.DataFrame):
        spoil(data)
    pd.testing.assert_frame_equal(again.to_frame(), fitted(name).to_frame(), check_exact=True)
    found, expected = predicted(again, name), predicted(fitted(name), name)
    assert found.equals(expected)
    assert found.index.names == expected.index.names


def test_another_seed_gives_another_result():
    random = [name for name, case in CASES.items() if hasattr(case.estimator, "seed")]
    assert random
    for name in random:
        other = dataclasses.replace(CASES[name].estimator, seed=2).fit(CASES[name].data)
        assert not other.to_frame().equals(fitted(name).to_frame())


@each_result
def test_a_result_is_frozen_and_pickles(name):
    result = result_of(name)
    assert isinstance(result, Result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.finding = 1
    loaded = pickle.loads(pickle.dumps(result))
    assert loaded.to_frame().equals(result.to_frame())
    assert predicted(loaded, name).equals(expected := predicted(result, name))
    assert expected.notna().any(axis=None)
    assert repr(loaded) == repr(result)


@each_estimator
def test_a_saved_estimator_gives_the_same_result(name, tmp_path):
    pc.save(CASES[name].estimator, tmp_path / "estimator.json")
    again = pc.load(tmp_path / "estimator.json").fit(CASES[name].data)
    pd.testing.assert_frame_equal(again.to_frame(), fitted(name).to_frame(), check_exact=True)


@each_result
def test_a_result_is_saved_with_its_tables_or_refused_by_name(name, tmp_path):
    result, path = result_of(name), tmp_path / "fit.json"
    if not isinstance(result, SAVED):
        with pytest.raises(pc.PanelcredError, match=type(result).__name__):
            pc.save(result, path)
        assert not path.exists()
        return
    pc.save(result, path)
    loaded, is_reserve = pc.load(path), isinstance(result, pc.ReserveResult)
    assert isinstance(loaded, type(result))
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame(), check_exact=True)
    rows = () if is_reserve else (PANEL.query("year == 2023"),)
    assert loaded.predict(*rows).equals(result.predict(*rows))
    assert loaded.provenance.data_hash == result.provenance.data_hash


@each_result
def test_every_table_is_a_copy_under_names_that_can_be_typed(name):
    result = pickle.loads(pickle.dumps(result_of(name)))
    kept = []
    for source, table in tables_of(result):
        names = table.columns if table.ndim == 2 else [table.name]
        own = [one for one in names if isinstance(one, str) and one not in LABELS]
        if name != "holdout_test" and source != "params_cov":  # whose columns are methods or terms
            assert all(one.isidentifier() for one in own), source
        kept.append(pickle.dumps(table))
        spoil(table)
    for (source, table), before in zip(tables_of(result), map(pickle.loads, kept), strict=True):
        assert table.equals(before), source
        assert [axis.names for axis in table.axes] == [axis.names for axis in before.axes], source


@pytest.mark.parametrize("name", [name for name in CASES if name not in UNLABELLED])
def test_labels_and_their_order_are_the_users(name):
    fit = fitted(name)
    table = fit.effects() if name == "PanelRegression" else fit.to_frame()
    level = "level" if name in ("RatingGLM", "FrequencySeverity") else "risk"
    assert in_order(table.index.get_level_values(level)) == LABELS
    if hasattr(fit, "left_out"):  # a model of rows
        rows = PANEL.iloc[[7, 2, 19]]
        assert fit.predict(rows).equals(fit.predict().loc[rows.index])


@each_result
def test_labels_stay_text_in_html(name):
    html = result_of(name)._repr_html_()
    assert "<b>x" not in html
    assert "mathjax_ignore" in html
    assert name in UNLABELLED or escape("<b>x</b>") in html


def test_labels_stay_text_in_workbooks(tmp_path):
    for name in one_for_each(lambda result: (type(result).summary, type(result)._full_summary)):
        result_of(name).to_excel(tmp_path / "fit.xlsx")
        sheets = openpyxl.load_workbook(tmp_path / "fit.xlsx")
        cells = [cell for sheet in sheets for row in sheet.iter_rows() for cell in row]
        formulas = [cell.value for cell in cells if cell.data_type == "f"]
        assert not [one for one in formulas if name != "Review" or "1+1" in one], name
        assert name in UNLABELLED or any("=1+1" in str(cell.value) for cell in cells), name


def test_every_result_writes_a_page_whose_plots_suit_it(tmp_path, monkeypatch):
    # Laying a figure out takes most of the time, and tests/core/export does that.
    monkeypatch.setattr("panelcred.core.export.html.figures._svg", lambda figure: b"")
    hooks = ("_page_plots", "_page_kinds", "_full_summary")
    for name in one_for_each(lambda one: tuple(getattr(type(one), hook, 0) for hook in hooks)):
        result_of(name).to_html(tmp_path / "fit.html")
        html = (tmp_path / "fit.html").read_text(encoding="utf-8")
        assert "<img" in html, name
        assert "not drawn" not in html, name
        assert "<b>x" not in html, name
        assert name in UNLABELLED or escape("<b>x</b>") in html, name


CONTROLS = "\x1b\x07\r\x7f\x9b\u202e\u2066"


def check_shown(*texts):
    for text in texts:
        assert not set(text) & set(CONTROLS + "\ud800"), text


def check_svg(figure):
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.set_layout_engine("none")
        figure.savefig(svg := io.BytesIO(), format="svg")
    plt.close(figure)
    ET.fromstring(svg.getvalue())
    check_shown(svg.getvalue().decode())


def with_controls(value):
    """Put control characters in one label, and in the names of the columns of labels."""
    label, names = f"z{CONTROLS}", {one: one + CONTROLS for one in ("risk", "origin", "dev")}
    if isinstance(value, pc.TriangleSet):
        return pc.TriangleSet(**{name: with_controls(value[name]) for name in value})
    if isinstance(value, pc.Triangle):
        rows = value.to_long().replace({"risk": {"z": label}}).rename(columns=names)
        roles = {"by": names["risk"], "origin": names["origin"], "dev": names["dev"]}
        return pc.Triangle.from_long(
            rows, value="value", exposure="exposure", cumulative=value.is_cumulative, **roles
        )
    if isinstance(value, pd.DataFrame):
        return value.assign(risk=value["risk"].map(lambda one: label if one == "z" else one))
    return value


@cache
def fitted_with_controls(name):
    estimator, data = CASES[name][:2]
    settings = {key: with_controls(value) for key, value in vars(estimator).items()}
    return dataclasses.replace(estimator, **settings).fit(with_controls(data))


@each_estimator
def test_control_characters_are_shown_as_text(name):
    fit = fitted_with_controls(name)
    both = pc.compare({f"a{CONTROLS}": fit, "b": fit})
    check_shown(repr(fit), fit._repr_html_(), repr(both), both._repr_html_())
    assert r"a\x1b\x07\r" in repr(both)
    if name in RESERVING:
        assert f"z{CONTROLS}" in fit.totals.index


def test_control_characters_leave_plots_valid():
    for name in {type(fitted(name)).plot: name for name in CASES}.values():
        fit = fitted_with_controls(name)
        check_svg(fit.plot())
        check_svg(pc.compare({f"a{CONTROLS}": fit, "b": fit}).plot())


def test_control_characters_in_triangles_and_errors():
    book = with_controls(BOOK)
    check_shown(repr(book), book._repr_html_())
    check_svg(book.plot(segment=f"z{CONTROLS}"))
    check_shown(str(pc.PanelcredError(f"No column {CONTROLS}\ud800.")))


def test_half_a_character_is_shown_as_text_or_refused():
    labels = pd.Series([f"{one}\ud800" for one in PANEL["risk"]], PANEL.index, dtype=object)
    try:
        text = repr(CASES["Buhlmann"].estimator.fit(PANEL.assign(risk=labels)))
    except pc.PanelcredError as error:  # where pandas cannot hold it
        text = str(error)
    assert r"=1+1\ud800" in text


def plot_kinds(result):
    """Read the kinds of plot from the refusal of an unknown one."""
    with pytest.raises(pc.PanelcredError, match="kind='pie' is not known") as refusal:
        result.plot(kind="pie")
    return re.findall(r"'(\w+)'", str(refusal.value).partition("Choose from")[2])


def check_figure(figure, where):
    assert isinstance(figure, Figure), where
    panels = [axes for axes in figure.axes if axes.axison and axes.get_label() != "<colorbar>"]
    for side in "xy":
        axes = [getattr(panel, f"{side}axis") for panel in panels]
        ticks = [tick.get_text() for axis in axes for tick in axis.get_ticklabels()]
        has_names = any(re.search("[a-z]{2}|=1", tick) for tick in ticks)
        assert has_names or any(axis.get_label_text() for axis in axes), f"{where}: no {side} label"
    assert not [text for text in figure.findobj(Text) if "$a$" in text.get_text()], where
    plt.close(figure)


def test_a_plot_has_labelled_axes_and_labels_as_text():
    for name in one_for_each(lambda result: (type(result).plot, getattr(result, "_draw", 0))):
        result = result_of(name)
        assert inspect.signature(result.plot).parameters["kind"].default == plot_kinds(result)[0]
        check_figure(result.plot(), name)


@pytest.mark.parametrize("name", ["Hachemeister", "BayesianCredibility", "PanelRegression", "Mack"])
def test_so_has_every_other_kind_of_plot(name):
    for kind in plot_kinds(fitted(name))[1:]:
        if kind == "periods":  # only a fit with drift has period weights
            check_figure(fitted("drift").plot(kind), kind)
            continue
        segment = {"segment": "$a$"} if name in RESERVING else {}
        check_figure(fitted(name).plot(kind, **segment), kind)


@each_estimator
def test_results_of_one_kind_are_compared_under_their_names(name):
    both = compared(name)
    assert f"compare-{name}" in DERIVED or type(both) in {type(result_of(one)) for one in DERIVED}
    table = both.to_frame()
    assert in_order(table.index if name in UNLABELLED else table.columns.unique(-1)) == FITS
    assert predicted(both, name)[FITS[1]].equals(predicted(fitted(name), name))
    other = fitted("Buhlmann" if isinstance(fitted(name), pc.ReserveResult) else "Mack")
    with pytest.raises(pc.PanelcredError, match="one kind"):
        pc.compare({"this": fitted(name), "other": other})


@each_reserving_method
def test_reserves_share_one_layout(name):
    fit = fitted(name)
    table, totals = fit.to_frame(), fit.totals
    assert isinstance(fit, pc.ReserveResult)
    if isinstance(fit, pc.ReviewResult):  # it leads with the parts of its reserve
        assert set(RESERVE_COLUMNS) <= set(table)
    else:
        assert list(table)[:4] == RESERVE_COLUMNS
    assert list(totals) == list(table)
    assert table.index.equals(BOOK.latest_diagonal().index)
    assert totals.index.equals(BOOK.segments)
    assert (totals["reserve"] > 0).all()
    np.testing.assert_allclose(fit.predict().iloc[:, -1], table["ultimate"])
    np.testing.assert_allclose(table["latest"] + table["reserve"], table["ultimate"])
    sums = table[RESERVE_COLUMNS[:3]].groupby("risk", sort=False).sum()
    np.testing.assert_allclose(sums, totals[RESERVE_COLUMNS[:3]])
    paid = fit.cash_flows()["payment"].groupby("risk", sort=False).sum()
    np.testing.assert_allclose(paid, totals["reserve"])


@each_reserving_method
def test_every_reserving_method_can_be_backtested(name):
    estimator, data = CASES[name][:2]
    table = pc.backtest(estimator, data, as_at=2022, progress=False).to_frame()
    assert list(table.index.get_level_values("risk")) == LABELS
    cells = estimator.fit(data.as_at(2022)).predict(cumulative=False)
    paid_in_2023 = sum(cells[dev].xs(2024 - dev, level="origin") for dev in (2, 3, 4))
    np.testing.assert_allclose(table["estimate"], paid_in_2023)


@pytest.mark.parametrize("spelling", ["Z", " z", "00z"])
@pytest.mark.parametrize("name", ["Jewell", "BuhlmannStraub", "LimitedFluctuation", "RatingGLM-ml"])
def test_a_label_that_looks_like_a_fitted_one_is_priced_as_new_with_a_warning(name, spelling):
    fit, rows = result_of(name), PANEL[PANEL["risk"] == "z"]
    with pytest.warns(UserWarning, match=f"has .*'z'.* but not .*'{spelling}'"):
        found = fit.predict(rows.assign(risk=spelling))
    assert found.equals(fit.predict(rows.assign(risk="another")))
