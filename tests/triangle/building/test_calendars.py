"""Labels as actuaries write them. The reference is the same cells under dates and ages."""

import datetime as dt
import io
import random

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import panelcred as pc
from panelcred.core import spelling
from panelcred.core.periods import names_age
from support.estimators import BOOK, CASES, NUMBERS, RESERVING
from support.transactions import DAY, MONTHS, add_months

PAID = np.array(
    [
        [4120, 7310, 8640, 9215, 9460, 9530],
        [4385, 7920, 9305, 9980, 10210, np.nan],
        [3970, 7045, 8410, 8935, np.nan, np.nan],
        [4760, 8615, 10120, np.nan, np.nan, np.nan],
        [5130, 9080, np.nan, np.nan, np.nan, np.nan],
        [5405, np.nan, np.nan, np.nan, np.nan, np.nan],
    ]
)
YEARS, LAGS, AGES = range(2018, 2024), range(1, 7), range(12, 73, 12)
HALVES = [f"{2018 + n // 2}H{n % 2 + 1}" for n in range(6)]
GERMAN = ["Jan", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"]


def frame(origins=YEARS, devs=LAGS, cells=PAID):
    return pd.DataFrame(cells, pd.Index(list(origins), name="origin"), list(devs))


def wide(table, **settings):
    return pc.Triangle.from_wide(table, **{"cumulative": True} | settings)


def melted(table):
    return table.reset_index().melt("origin", var_name="dev").dropna()


def long(table, **settings):
    names = {"origin": "origin", "dev": "dev", "value": "value", "cumulative": True}
    return pc.Triangle.from_long(melted(table), **names | settings)


def wide_file(table, **settings):
    return pc.read_triangle(io.BytesIO(table.to_csv().encode()), cumulative=True, **settings)


def long_file(table, **settings):
    saved = melted(table).to_csv(index=False).encode()
    return pc.read_triangle(io.BytesIO(saved), cumulative=True, **settings)


every_reader = pytest.mark.parametrize("read", [wide, long, wide_file, long_file])


def calendar_of(triangle):
    grid = triangle.arrays.grid
    return grid.origin_months, grid.dev_months, grid.first_age, str(triangle.valuation)


def said(triangle):
    return " ".join(triangle.notes)


def remedies_of(read, table, message, **settings):
    """Follow each remedy of a refusal, which its message must spell."""
    with pytest.raises(pc.PanelcredError, match=message) as caught:
        read(table, **settings)
    for remedy in caught.value.remedies:
        assert all(spelling.argument(*one) in str(caught.value) for one in remedy.items())
    return [read(table, **settings | remedy) for remedy in caught.value.remedies]


NAMINGS = {
    "first month": lambda first, last: f"{first:%Y-%m}",
    "last month": lambda first, last: f"{last:%Y-%m}",
    "short last month": lambda first, last: f"{last:%b-%y}",
    "German last month": lambda first, last: f"{GERMAN[last.month - 1]} {last.year}",
    "pandas month": lambda first, last: pd.Period(last, "M"),
    "digits": lambda first, last: int(f"{last:%Y%m}"),
    "first day": lambda first, last: str(first),
    "last day": lambda first, last: str(last),
    "American range": lambda first, last: f"{first:%m/%d/%Y}-{last:%m/%d/%Y}",
    "renewal dates": lambda first, last: f"{first:%d.%m.%Y} - {last + DAY:%d.%m.%Y}",
    "range of months": lambda first, last: f"{first:%b %Y} to {last:%b %Y}",
}


@pytest.mark.parametrize("grain", ["quarter", "half-year", "year"])
@pytest.mark.parametrize("naming", NAMINGS)
def test_any_naming_gives_the_calendar_of_the_dates(naming, grain):
    draw, months, name = random.Random(naming + grain), MONTHS[grain], NAMINGS[naming]
    for read in (wide, long, wide_file, long_file):
        step = draw.choice([size for size in (3, 6, 12) if size <= months])
        start = dt.date(2015, draw.choice([1, 4, 7, 10]), 1)
        end = add_months(start, 6 * months) - DAY
        absent = draw.choice([None, 1, 3])
        heading = draw.choice(["lag", "age", "date", "month"])
        cells, premium = {}, {}
        for n in {*range(6)} - {absent}:
            first = add_months(start, n * months)
            origin = name(first, add_months(first, months) - DAY)
            premium[origin] = 100.0 + n
            for age in range(step, (6 - n) * months + 1, step):
                day = add_months(first, age) - DAY
                dev = {"lag": age // step, "age": age, "date": str(day), "month": f"{day:%Y-%m}"}
                cells[origin, dev[heading]] = 100 * n + age
        table = pd.Series(cells).unstack().rename_axis("origin").loc[list(premium)]

        triangle = read(table)

        assert calendar_of(triangle) == (months, step, step, str(end))
        latest = [np.nan if n == absent else 100 * n + (6 - n) * months for n in range(6)]
        assert_array_equal(triangle.latest_diagonal(), latest)
        exposure = triangle.with_exposure(premium).exposure
        assert_array_equal(exposure, [np.nan if n == absent else 100 + n for n in range(6)])
        back = wide(triangle.to_frame(), dev_grain={3: "quarter", 6: "half-year", 12: "year"}[step])
        assert calendar_of(back) == calendar_of(triangle)


@every_reader
@pytest.mark.parametrize(
    ("origins", "calendar"),
    [
        (HALVES, (6, 6, 6, "2020-12-31")),
        ([f"H{h[-1]} {h[:4]}" for h in HALVES], (6, 6, 6, "2020-12-31")),
        ([f"{h[-1]}H{h[2:4]}" for h in HALVES], (6, 6, 6, "2020-12-31")),
        ([h.replace("H", "-S") for h in HALVES], (6, 6, 6, "2020-12-31")),
        ([float(h.replace("H", ".")) for h in HALVES], (6, 6, 6, "2020-12-31")),
        (np.arange(2018, 2021, 0.5), (6, 6, 6, "2020-12-31")),
        (np.arange(2018, 2019.5, 0.25), (3, 3, 3, "2019-06-30")),
        ([2018.1, 2018.2, 2018.3, 2018.4, 2019.1, 2019.2], (3, 3, 3, "2019-06-30")),
        ([2018.08, 2018.09, 2018.1, 2018.11, 2018.12, 2019.01], (1, 1, 1, "2019-01-31")),
        ([f"AY {half}" for half in HALVES], (6, 6, 6, "2020-12-31")),
        ([f"{m} {y}" for y in YEARS[:3] for m in ("Jan-Jun", "Jul-Dec")], (6, 6, 6, "2020-12-31")),
        ([f"Year ended 30 June {year}" for year in YEARS], (12, 12, 12, "2023-06-30")),
        ([f"{year}Q4" for year in YEARS], (12, 12, 12, "2023-12-31")),
        ([*YEARS[:4], "2022 (1)", "2023*"], (12, 12, 12, "2023-12-31")),
        (["2018 and prior", *YEARS[1:]], (12, 12, 12, "2023-12-31")),
        (
            [f"{m} 2023" for m in ("juil.", "août", "sept.", "oct.", "nov.", "déc.")],
            (1, 1, 1, "2023-12-31"),
        ),
        ([f"{m}-23" for m in ("ene", "feb", "mar", "abr", "may", "jun")], (1, 1, 1, "2023-06-30")),
    ],
)
def test_spellings_of_origins(read, origins, calendar):
    triangle = read(frame(origins))
    assert calendar_of(triangle) == calendar
    assert_array_equal(triangle.to_frame(), PAID)
    assert list(triangle.with_exposure(pd.Series(LAGS, list(origins))).exposure) == list(LAGS)


WORDS = ["One year", "Two years", "three years", "4 years", "5 years"]


@every_reader
@pytest.mark.parametrize(
    ("devs", "note"),
    [
        ([f"{age - 12}-{age}" for age in AGES], "'60-72' is taken to end at 72"),
        ([f"{age - 11} to {age} months" for age in AGES], "taken to end at 72"),
        ([f"{lag - 1}-{lag}" for lag in LAGS], "taken to end at 6"),
        ([*(f"{age - 12}-{age}" for age in AGES[:5]), "60+"], "'60+' is taken as 72"),
        ([*LAGS[:5], "6+"], "'6+' is taken as 6"),
        (["N", *(f"N+{lag}" for lag in LAGS[:5])], ""),
        ([f"Year {lag}" for lag in LAGS], ""),
        ([f"{age} months" for age in AGES], ""),
        (["At end of year", *(f"{age} months later" for age in AGES[:5])], ""),
        (["At the end of the year", *(f"After {lag} years" for lag in LAGS[:5])], ""),
        (["Current year", *(f"Year {lag}" for lag in LAGS[1:])], ""),
        (["At end of accident year", *(f"{words} later" for words in WORDS)], ""),
    ],
)
def test_spellings_of_ages(read, devs, note):
    assert all(map(names_age, devs))
    triangle = read(frame(devs=devs))
    assert calendar_of(triangle) == (12, 12, 12, "2023-12-31")
    assert_array_equal(triangle.to_frame(), PAID)
    assert note in said(triangle)


@every_reader
def test_ages_from_nought_are_refused_until_their_unit_is_given(read):
    months, _ = remedies_of(read, frame(devs=range(0, 72, 12)), "lags or ages")
    assert calendar_of(months) == (12, 12, 12, "2023-12-31")
    assert_array_equal(months.to_frame(), PAID)


def test_periods_and_other_headings_are_no_ages():
    assert not any(map(names_age, [2021, "AY 2021", "2021H1", "2019-20", "Premium", "Total"]))


def test_headers_that_name_their_unit_set_the_step():
    assert wide(frame(devs=[f"Quarter {n}" for n in LAGS])).ages.iloc[0] == 3
    assert wide(frame(devs=[f"{n} years later" for n in LAGS])).ages.iloc[0] == 24


@pytest.mark.parametrize("devs", [["12-24", "24-36", "36-48"], ["0-1", "1-2", "2-3"]])
def test_link_ratios_are_not_taken_for_amounts(devs):
    ratios = frame(YEARS[2:5], devs, (PAID[:, 1:] / PAID[:, :-1])[2:5, :3])
    [amounts] = remedies_of(wide, ratios, "look like link ratios")
    assert_array_equal(amounts.to_frame(), ratios)


@every_reader
@pytest.mark.parametrize("form", ["{}-0{}", "{}0{}", "{}/{}", "{1}/{0}"])
@pytest.mark.parametrize(("grain", "end"), [("half-year", "2020-12-31"), ("quarter", "2019-06-30")])
def test_numbers_within_the_year_are_refused_until_the_grain_is_given(read, form, grain, end):
    months = MONTHS[grain]
    labels = [form.format(2018 + n * months // 12, n % (12 // months) + 1) for n in range(6)]
    longer, monthly = remedies_of(read, frame(labels), f"a {grain} or a month")
    assert calendar_of(longer) == (months, months, months, end)
    assert calendar_of(monthly)[0] == 1
    assert longer.as_at(labels[2]).shape == (1, 3, 3)
    assert list(longer.with_exposure(pd.Series(LAGS, labels)).exposure) == list(LAGS)


def test_a_month_that_could_be_first_or_last_is_settled_by_the_year_end():
    table = frame([f"{year}-05" for year in YEARS])
    last, first = remedies_of(wide, table, "the last or the first month")
    assert (str(last.valuation), str(first.valuation)) == ("2023-05-31", "2024-04-30")
    december = wide(frame([f"{year}-12" for year in YEARS]))
    assert "named by its last month. Pass year_end=11" in said(december)
    assert str(wide(december.to_frame(), year_end=11).valuation) == "2024-11-30"


@pytest.mark.parametrize(
    ("month", "valued", "end"),
    [(5, ["2019-04", "2020-04"], "2020-04-30"), (7, ["2018-01", "2019-01"], "2019-01-31")],
)
def test_valuations_show_whether_a_month_is_first_or_last(month, valued, end):
    table = frame([f"2018-0{month}", f"2019-0{month}"], valued, [[1, 2], [np.nan, 3]])
    assert calendar_of(wide(table)) == (12, 12, 12 if month == 5 else 6, end)


def test_both_axes_may_be_named_by_their_first_months():
    labels = ["2018-01", "2018-04"]
    triangle = wide(frame(labels, labels, [[1, 2], [np.nan, 3]]))
    assert calendar_of(triangle) == (3, 3, 3, "2018-06-30")


@pytest.mark.parametrize("months", [[3, 6], [3, 6, 9], [1, 4, 7, 8, 10]])
@pytest.mark.parametrize("by_date", [True, False])
def test_sparse_months_stay_months(months, by_date):
    cells = {
        (f"2018-{month:02}", f"2018-{paid:02}" if by_date else paid - month + 1): paid
        for month in months
        for paid in range(month, 11)
    }
    triangle = wide(pd.Series(cells).unstack())
    assert calendar_of(triangle) == (1, 1, 1, "2018-10-31")
    assert ("months with gaps" in said(triangle)) == (len(months) < 5)


def test_a_stale_row_does_not_make_an_origin_stray():
    cells = [dict(enumerate(range(1, n + 1))) for n in (5, 4, 2, 1)]
    table = pd.DataFrame(cells, ["2018Q1", "2018Q2", "2018Q3", "2019Q1"])
    assert calendar_of(wide(table)) == (3, 3, 3, "2019-03-31")


def test_the_grain_overrides_the_spacing():
    table = frame(["2018-03", "2018-06"], [1, 2], [[1, 2], [3, np.nan]])
    assert calendar_of(wide(table)) == (3, 3, 3, "2018-06-30")
    assert calendar_of(wide(table, origin_grain="month"))[:2] == (1, 1)
    with pytest.raises(pc.PanelcredError, match="3 months apart"):
        wide(table, origin_grain="year")


def by_valuation(valuations):
    return frame(devs=valuations, cells=[np.roll(row, n) for n, row in enumerate(PAID)])


QUARTER_ENDS = ["2018-03", "2018-06", "2018-10", "2018-12", "2019-03", "2019-06"]
YEAR_ENDS = [f"{year}-12-31" for year in YEARS]


@every_reader
@pytest.mark.parametrize(
    ("table", "message"),
    [
        (frame(devs=[12, 24, 36, 48, 60, 70]), "age 70 breaks the steps of 12"),
        (frame(devs=[12, 24, 39, 48, 60, 72]), "age 39 breaks the steps of 12"),
        (frame(devs=[12, 24, 36, 48, 60, 84]), "development 84 looks mistyped"),
        (frame(QUARTER_ENDS), "origin '2018-10' breaks the steps of 3"),
        (frame([*YEAR_ENDS[:5], "2023-03-31"]), "2023-03-31.* breaks the steps of 12"),
        (frame([2018, 2019, 2002, 2021, 2022, 2023]), "origin 2002 looks mistyped"),
        (frame([*YEARS[:5], 2032]), "origin 2032 looks mistyped"),
        (by_valuation([*YEAR_ENDS[:5], "2023-10-31"]), "2023-10-31.* breaks the steps of 12"),
    ],
)
def test_one_mistyped_label_is_named(read, table, message):
    [as_written] = remedies_of(read, table, message)
    assert np.nansum(as_written.to_numpy()) == np.nansum(PAID)


@every_reader
@pytest.mark.parametrize("label", ["Pre-2018", "2017 & prior"])
def test_a_pooled_origin_off_the_staircase_is_left_out(read, label):
    table = frame([label, *YEARS], cells=np.vstack([5 * PAID[0], PAID]))
    triangle = read(table).with_exposure(pd.Series(range(7), table.index))
    assert_array_equal(triangle.to_frame(), PAID)
    assert triangle.exposure.to_dict() == dict(zip(YEARS, LAGS, strict=True))
    assert f"Left out origin {label!r}" in said(triangle)


@pytest.mark.parametrize("origins", [LAGS, list("uvwxyz")])
def test_the_shape_shows_origins_that_are_newest_first(origins):
    table = frame(origins, cells=PAID[::-1])
    triangle = wide(table, exposure=pd.Series(LAGS, table.index))
    assert_array_equal(triangle.to_frame(), PAID)
    assert triangle.exposure.to_dict() == dict(zip(origins, LAGS, strict=True))
    assert "taken as the oldest" in said(triangle)
    with pytest.raises(pc.PanelcredError, match="either order"):
        wide(table, exposure=list(LAGS))


def test_newest_first_numbers_may_have_gaps_and_other_spellings():
    triangle = long(frame(cells=PAID[::-1], origins=LAGS).drop(3))
    assert list(triangle.origins) == [6, 5, 4, 3, 2, 1]
    assert list(triangle.with_exposure({float(n): n for n in LAGS}).exposure) == [6, 5, 4, 3, 2, 1]


def test_a_segment_with_origins_of_another_kind_is_named():
    book = pd.concat({"Motor": frame(), "Fire": frame(), "Hull": frame(LAGS)})
    with pytest.raises(pc.PanelcredError, match="origins of segment 'Hull', such as 1,"):
        wide(book)


def in_half_years(book):
    table = book.to_frame().rename(index=dict(zip(range(2019, 2024), HALVES, strict=False)))
    return wide(table, cumulative=False, exposure=6000.0)


@pytest.mark.parametrize(
    "name", sorted({*RESERVING} - {"InflationAdjusted", "MixedReserve", "Separation"})
)
def test_half_years_give_the_reserves_of_the_same_cells_in_years(name):
    numbers = in_half_years(NUMBERS)
    estimator = {
        "AverageCostPerClaim": pc.AverageCostPerClaim(numbers),
        "PoissonCluster": pc.PoissonCluster(payments=numbers, claim_mean=200),
    }.get(name, CASES[name].estimator)
    fit = estimator.fit(in_half_years(BOOK))
    assert_allclose(fit.totals["reserve"], CASES[name].estimator.fit(BOOK).totals["reserve"])
    assert "by half-year" in str(fit.summary())


@pytest.mark.parametrize(
    "method",
    [
        lambda rate: pc.Separation(future_inflation=rate),
        lambda rate: pc.InflationAdjusted(
            pc.ChainLadder(), past_inflation=rate, future_inflation=rate
        ),
    ],
)
def test_half_years_inflate_at_half_the_pace(method):
    halves, years = method(1.03**2 - 1).fit(in_half_years(BOOK)), method(0.03).fit(BOOK)
    assert_allclose(halves.totals["reserve"], years.totals["reserve"])


def test_half_years_are_named_in_settings_and_results():
    halves, years = wide(frame(HALVES)), wide(frame())
    ours = pc.ChainLadder(drop=[("1H19", 1)], drop_diagonals=["2019-S2"]).fit(halves)
    theirs = pc.ChainLadder(drop=[(2020, 1)], drop_diagonals=[2021]).fit(years)
    flows = ours.cash_flows(1.05**2 - 1)
    assert_allclose(flows["present_value"], theirs.cash_flows(0.05)["present_value"])
    assert flows.index[0] == "2021H1"
    tested = [
        pc.backtest(pc.ChainLadder(), one, as_at=at, progress=False).to_frame()
        for one, at in [(halves, "2019H2"), (years, 2021)]
    ]
    assert_allclose(*(table.select_dtypes(float) for table in tested))
    assert halves.as_at("H1 2019").shape == (1, 3, 3)
    assert halves.coarsen("year").latest_diagonal().tolist() == [19740, 19055, 14485]
