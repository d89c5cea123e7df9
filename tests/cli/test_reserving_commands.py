"""Methods on several triangles, and next quarter's review from this one's."""

from pathlib import Path

import pandas as pd
import pytest

import panelcred as pc

BOOK = pc.datasets.load("schedule_p").query(
    "line == 'wkcomp' and company in (1767, 7080) and origin >= 2003 and origin + dev <= 2008"
)
ONE = BOOK.query("company == 1767").drop(columns=["line", "company"])
ONE = ONE.assign(reported=100 + 5 * ONE["dev"], closed=15 * ONE["dev"] + ONE["origin"] - 2000)
LAYOUT = {"origin": "origin", "dev": "dev", "cumulative": True, "exposure": "premium"}
CLAIMS = pc.TriangleSet.from_long(ONE, values=["paid", "incurred", "reported", "closed"], **LAYOUT)
BOTH = "--cumulative --paid Paid --incurred incurred"


def reserves():
    return pd.read_csv("out.csv")["reserve"].tolist()


def expected(model, data=CLAIMS):
    return pytest.approx(model.fit(data).to_frame()["reserve"].tolist(), rel=1e-12)


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        (
            "munich-chain-ladder --latest 3 --paid-tail 1.2 --lambda-incurred 0.3 --no-damp",
            pc.MunichChainLadder(
                paid=pc.ChainLadder(latest=3, tail=1.2),
                incurred=pc.ChainLadder(latest=3),
                lambda_incurred=0.3,
                damp=False,
            ),
        ),
        (
            "case-outstanding --average simple --paid-to-case 2 0.5 --tail-paid-to-case 90%",
            pc.CaseOutstanding(average="simple", paid_to_case={2: 0.5}, tail_paid_to_case=0.9),
        ),
        (
            (
                "berquist-sherman --reported reported --closed closed --settlement none "
                "--severity-trend 5% --tail 1.1"
            ),
            pc.BerquistSherman(pc.ChainLadder(tail=1.1), settlement=None, severity_trend=0.05),
        ),
    ],
    ids=["munich", "case", "berquist"],
)
def test_flags_reach_a_method_on_several_triangles(flags, model, run):
    ONE.to_csv("in.csv", index=False)
    run(f"reserve in.csv {BOTH} --method {flags} -o out.csv")
    assert reserves() == expected(model)


def test_triangles_may_stand_under_one_another(run):
    ONE.melt(["origin", "dev"], ["paid", "incurred"], "basis").to_csv("in.csv", index=False)
    line = f"reserve in.csv {BOTH} --method case-outstanding -o out.csv"
    assert "--paid or --incurred names labels" in (error := run(line, 1)[1])
    assert "Pass --measure basis" in error
    run(f"{line} --measure basis")
    assert reserves() == expected(pc.CaseOutstanding())


def test_a_mixed_reserve_is_refitted_only_to_the_triangles_that_it_had(run):
    BOOK.to_csv("in.csv", index=False)
    book = "in.csv --by line --by company"
    run(f"reserve {book} {BOTH} --method mixed-reserve --pool line -o fit.json")
    claims = pc.TriangleSet.from_long(
        BOOK, values=["paid", "incurred"], by=["line", "company"], **LAYOUT
    )
    found = pc.load("fit.json").to_frame()["reserve"].tolist()
    assert found == expected(pc.MixedReserve(pool="line"), claims)
    error = run(f"refit fit.json {book} --cumulative --value paid", 2)[1]
    assert "Give --paid and --incurred" in error
    assert "use panelcred refit" in run("predict fit.json in.csv", 1)[1]


def test_a_review_starts_from_the_last_or_from_its_settings(run):
    ONE.to_csv("in.csv", index=False)
    methods = {"paid": ("paid", pc.ChainLadder(tail=1.1)), "cape": ("incurred", pc.CapeCod())}
    review = pc.Review(methods, weights={"paid": 1, "cape": 3})
    for saved in (review.fit(CLAIMS.as_at(2006)), review):
        pc.save(saved, "last.json")
        run(f"refit last.json in.csv {BOTH} -o out.csv")
        assert reserves() == expected(review)
    assert "needs --cumulative or --incremental" in run("refit last.json in.csv", 2)[1]
    assert "with --paid" in run("refit last.json in.csv --cumulative --value paid", 2)[1]
    pc.save(CLAIMS, "last.json")
    assert "holds a TriangleSet" in run(f"refit last.json in.csv {BOTH}", 1)[1]


def test_the_earned_part_of_an_unfinished_year(run):
    Path("in.csv").write_text(
        "origin,6,18,30,premium\n2021,20,70,90,100\n2022,25,80,,110\n2023,30,,,60\n"
    )
    line = "reserve in.csv --cumulative --dev-unit months --method cape-cod --earned-part"
    assert "--exposure-is to_date" in run(line, 1)[1]
    run(f"{line} --exposure-is to_date -o out.csv")
    model = pc.EarnedPart(pc.CapeCod(), exposure_is="to_date")
    assert reserves() == expected(model, pc.read_triangle("in.csv", dev_unit="months"))


def test_a_page_names_flags(run, monkeypatch):
    monkeypatch.setattr(pc.ReserveResult, "_page_plots", lambda _: {})  # they are slow
    ONE.to_csv("in.csv", index=False)
    run(f"reserve in.csv {BOTH} --method case-outstanding -o out.html")
    page = Path("out.html").read_text(encoding="utf-8")
    assert "that --tail-paid-to-case sets" in page
    assert f"{pc.CaseOutstanding().fit(CLAIMS).totals['reserve'].iloc[0]:,.0f}" in page


def test_a_refit_says_what_it_carries_over_and_how_the_data_differs(run):
    BOOK.to_csv("in.csv", index=False)
    book = "in.csv --cumulative --by company"
    ladder = "--method chain-ladder --factor 1 2.5 --tail 1.1"
    run(f"reserve {book} --value paid --as-at 2006 {ladder} -o last.json")
    said = run(f"refit last.json {book} --value paid -o next.json")[1]
    assert "as they were saved for the valuation 2006-12-31: factors. Check" in said
    assert "last age has moved from 48 to 60 months" in said
    assert "differs" not in said
    assert "as they were saved" in " ".join(pc.load("next.json").summary().notes)
    BOOK.query("company == 1767").drop(columns="premium").to_csv("in.csv", index=False)
    said = run(f"refit last.json {book} --value incurred")[0]
    assert "differs from the saved fit's in 10 of the 10 cells" in said
    assert "lacks 1 segment: 7080" in said
    assert "had exposure, and this data has none" in said


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"factors": {12: 2.5}}, "factors"),
        ({"drop": [(2003, 12)]}, "drop"),
        ({"average": {12: "simple"}}, "average"),
        ({"average": "simple", "latest": 3}, None),
        ({"factors": pc.Pattern({12: 0.4, 24: 0.8, 36: 1.0})}, None),
    ],
)
def test_a_selection_for_a_year_is_not_put_on_a_quarter(run, settings, named):
    cells = [
        (year, age) for year in range(2003, 2006) for age in range(3, 12 * (2006 - year) + 1, 3)
    ]
    rows = pd.DataFrame(cells, columns=["origin", "dev"]).eval("value = dev * (origin - 2000)")
    rows.to_csv("in.csv", index=False)
    quarterly = pc.read_triangle("in.csv", cumulative=True)
    model = pc.ChainLadder(**settings)
    last = model.fit(quarterly.coarsen("year", "year"))
    pc.save(last, "last.json")
    error = run("refit last.json in.csv --cumulative", int(bool(named)))[1]
    changed = pc.roll_forward(last, model.fit(quarterly)).summary().facts.get("Changed: periods")
    if named:
        assert changed.startswith(f"{named}, set for origins by year and development by year")
        assert changed in error
    else:
        assert changed is None


def test_a_books_page_names_the_workings_that_it_leaves_to_the_workbook(run):
    rows = pc.datasets.load("schedule_p").query("line == 'medmal' and origin + dev <= 2008")
    rows.to_csv("in.csv", index=False)
    run("reserve in.csv --cumulative --value paid --by company --method chain-ladder -o out.html")
    page = Path("out.html").read_text(encoding="utf-8")
    assert "(--output FILE.xlsx) also has these long tables: Completed triangle" in page
    assert "<h2>Reserves by origin" in page
    assert "<h2>Completed triangle" not in page
    assert "to_excel" not in page
