import csv
import inspect
import io
import os
import re
import runpy
import shlex
import sys
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import panelcred as pc
from panelcred import cli
from panelcred.cli.flags import COMMANDS, METHODS, flag_for, flags_of
from panelcred.reserving.base.method import ReserveEstimator

ROOT = Path(__file__).parents[2]
PAID = "reserve paid.csv --cumulative"
BOOK = "reserve book.csv --cumulative --by Line"
LEVEL = "credibility states.csv 'severity ~ 1 + (1 | state)' --weights Claims"
CLASSICAL = "'y ~ 1 + (1 | risk)' --method classical"
TRIANGLE = pc.datasets.load("taylor_ashe")
PREMIUM = np.linspace(6e6, 8e6, 10)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, copy in [("taylor_ashe", "paid"), ("hachemeister", "states")]:
        Path(f"{copy}.csv").write_bytes((ROOT / "datasets" / f"{name}.csv").read_bytes())
    Path("book.csv").write_text(
        "Reserves at the year end\nline,origin,1,2,3\n"
        "=1+1,2021,100,90,80\n=1+1,2022,100,90,\n=1+1,2023,100,,\n"
        "empty,2021,0,0,5\nempty,2022,0,0,\nempty,2023,4,,\n"
    )


def written(column):
    return pd.read_csv("out.csv")[column].to_numpy()


def panel(labels):
    rows = [(label, 10 * at + step) for at, label in enumerate(labels) for step in (-21, -19)]
    pd.DataFrame(rows, columns=["risk", "y"]).to_csv("in.csv", index=False)


def test_the_summary_has_macks_published_figures(run):
    out, err = run(f"{PAID} --method mack")
    # Mack (1993) prints 18,681 and 2,447 thousand.
    assert re.search(r"total [\d,]+ [\d,]+ 18,680,856 2,447,095", out)
    assert err == ""


def test_credibility_premiums_are_actuars(run):
    run(f"{LEVEL} --method classical -o out.csv")
    assert written("premium") == pytest.approx([2055, 1524, 1793, 1443, 1603], abs=0.5)


def test_premiums_are_quoted_where_asked(run):
    formula = "severity ~ quarter + (quarter | state)"
    run(f"credibility states.csv '{formula}' --method swamy --at Quarter 15 -o out.csv")
    fit = pc.Credibility(formula, method="swamy").fit(pc.datasets.load("hachemeister"))
    assert written("premium") == pytest.approx(fit.to_frame(at={"quarter": 15})["premium"].tolist())


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        (
            "mack --tail weibull --tail-attach-at 7 --tail-decay 0.6 --force-tail",
            pc.Mack(tail="weibull", tail_attach_at=7, tail_decay=0.6, force_tail=True),
        ),
        (
            "chain-ladder --drop 2003 1 --drop-diagonal 2008 --factor 9 1.1 --tail 1.05",
            pc.ChainLadder(drop=[(2003, 1)], drop_diagonals=[2008], factors={9: 1.1}, tail=1.05),
        ),
        (
            "chain-ladder --average medial --tail clark --curve weibull --truncate-at 240",
            pc.ChainLadder(average="medial", tail=pc.Clark("weibull", truncate_at=240)),
        ),
        (
            "odp-bootstrap --draws 20 --seed 0 --together",
            pc.ODPBootstrap(draws=20, seed=0, together=True),
        ),
        (
            "expected-loss-ratio --loss-ratio 70% --exposure ep --trend 3% --trend-to 2005",
            pc.ExpectedLossRatio(0.7, trend=0.03, trend_to=2005),
        ),
        ("glm --family gamma", pc.GLMReserve(family="gamma")),
        ("odp-bootstrap --draws 20 --seed 0", pc.ODPBootstrap(draws=20, seed=0)),
        (
            "benktander --loss-ratio 0.7 --exposure EP --latest 3",
            pc.Benktander(loss_ratio=0.7, pattern=pc.ChainLadder(latest=3)),
        ),
        (
            "separation --kind geometric --future-inflation 0.1 --exposure ep",
            pc.Separation(kind="geometric", future_inflation=0.1),
        ),
        (
            (
                "cape-cod --exposure ep --past-inflation 0.1 --future-inflation 0 "
                "--no-restate-exposure"
            ),
            pc.InflationAdjusted(
                pc.CapeCod(), past_inflation=0.1, future_inflation=0, restate_exposure=False
            ),
        ),
    ],
    ids=lambda value: value.split()[0] if isinstance(value, str) else "",
)
def test_flags_reach_the_estimator(flags, model, run):
    steps = TRIANGLE.to_frame().diff(axis=1).fillna({1: TRIANGLE.to_frame()[1]})
    steps.assign(ep=PREMIUM).to_csv("in.csv")
    run(f"reserve in.csv --incremental --method {flags} -o out.csv")
    expected = model.fit(TRIANGLE.with_exposure(PREMIUM)).to_frame()["reserve"]
    assert written("reserve") == pytest.approx(expected.tolist(), rel=1e-12)


def test_every_method_and_every_argument_of_the_readers_is_offered():
    exported = [getattr(pc, name) for name in pc.__all__]
    methods = {
        one for one in exported if inspect.isclass(one) and issubclass(one, ReserveEstimator)
    }
    needing_more = {pc.AverageCostPerClaim, pc.PoissonCluster, pc.Review}
    wrappers = {pc.EarnedPart, pc.InflationAdjusted}
    with_no_name = needing_more | wrappers | {ReserveEstimator}
    assert methods - with_no_name == {getattr(pc, name) for name in METHODS.values()}
    readers = dict.fromkeys(COMMANDS, pc.read_table)
    readers |= dict.fromkeys(["reserve", "refit"], pc.read_triangle_set)
    for command, reader in [*readers.items(), ("rating", pc.RatingGLM)]:
        for name in {*list(inspect.signature(reader).parameters)[1:]} - {"values"}:
            assert flag_for(name).split()[0] in flags_of(command)


def test_the_manual_lists_every_flag_and_method():
    page = (ROOT / "docs/data/command_line.md").read_text(encoding="utf-8")
    flags = frozenset().union(*map(flags_of, COMMANDS))
    assert {*flags, *METHODS, *COMMANDS} - set(re.findall(r"[\w-]+", page)) == {"-h"}


@pytest.mark.parametrize(
    ("cells", "remedy", "flags", "latest"),
    [
        ("2022;1,100;1,500\n2023;1,200;", "--decimal '.' or --decimal ','", "--decimal ,", 1.2),
        ("2022;5;8\n2023;-;", "--dash zero or --dash missing", "--dash zero", 0),
        ("2021;5;8\n2022;6;tbc\n2023;7;", "--missing tbc", "--missing tbc", 7),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(cells, remedy, flags, latest, run):
    Path("in.csv").write_text(f"origin;1;2\n{cells}\n")
    line = "reserve in.csv --cumulative --method chain-ladder -o out.csv"
    assert remedy in run(line, 1)[1]
    run(f"{line} {flags} --delimiter semicolon")
    assert written("latest")[-1] == latest


@pytest.mark.parametrize(("flag", "month"), [("--day-first", "04-03"), ("--month-first", "03-04")])
def test_the_order_of_a_date_is_asked_for(flag, month, run):
    panel(["03/04/2021", "05/06/2021"])
    assert "--day-first or --month-first" in run(f"credibility in.csv {CLASSICAL}", 1)[1]
    run(f"credibility in.csv {CLASSICAL} {flag} -o out.csv")
    assert written("risk")[0] == f"2021-{month}"


@pytest.mark.parametrize("name", ["skip=1", "Mack", "use Mack", "as_at", "fit_check()"])
def test_the_users_own_text_is_never_reworded(name, run):
    Path("in.csv").write_text(f"{name},origin,1,2\n{name},2022,1,2\n{name},2023,3,\n")
    line = f"reserve in.csv --cumulative --method chain-ladder --by {shlex.quote(name)}"
    assert f"names {name + '2'!r}, but the file" in run(f"{line}2", 1)[1]
    error = run(f"{line} --skip 2 --drop {shlex.quote(name)} 1", 1)[1]
    assert f"--drop names the origin {name!r}" in error


def test_an_error_about_rows_says_how_they_are_numbered(run):
    Path("in.csv").write_text("risk,y,w\na,1,1\na,2,-1\nb,7,1\nb,9,1\n")
    error = run(f"credibility in.csv {CLASSICAL} --weights w", 1)[1]
    assert "negative in row 2" in error
    assert "numbers the table's rows from 1" in error
    assert "numbers the" not in run(f"credibility in.csv {CLASSICAL} --weights 'row 2'", 1)[1]


@pytest.mark.parametrize("as_at", ["2008", "12.2008", "4Q08", "31/12/2008", "200812"])
def test_a_valuation_has_every_spelling(as_at, run):
    assert "Valuation 2008-12-31" in run(f"{PAID} --method chain-ladder --as-at {as_at}")[0]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required: command"),
        ("reserve paid.csv --method mack", 2, "--cumulative --incremental is required"),
        (f"{PAID} --meth mack", 2, "--meth is not known. Did you mean '--method'?"),
        (f"{PAID} --method mack --tail 1.1 --tail 1.2", 2, "--tail is given twice"),
        (f"{PAID} --method mack --factor 9 1 --factor 9 2", 2, "twice"),
        (f"{PAID} --method mack --seed 0", 2, "mack does not use --seed"),
        (f"{PAID} --method mack --exposure premium", 2, "mack does not use --exposure"),
        (f"{PAID} --method glm --exposure premium", 2, "only with --offset"),
        (f"{PAID} --method mack --tail-years 5", 2, "needs a curve"),
        (f"{PAID} --method mack --future-inflation 0", 2, "separation or --past-inflation"),
        (f"{PAID} --method mack --past-inflation 0", 2, "needs --future-inflation"),
        (f"{PAID} --method mack --paid paid", 2, "does not use --paid. Use --value"),
        (f"{PAID} --method mack --curve weibull", 2, "clark or --tail clark"),
        (f"{PAID} --method mack --exposure-is whole", 2, "needs --earned-part"),
        (f"{PAID} --method munich-chain-ladder", 2, "needs --paid and --incurred"),
        (f"{PAID} --method munich-chain-ladder --tail 1.1", 2, "Use --paid-tail"),
        (f"{PAID} --method mixed-reserve --tail outstanding", 2, "with --paid, --incurred"),
        (f"{LEVEL} --at quarter 13 -o out.json", 2, "does not use --at"),
        (f"{PAID} --method benktander", 2, "needs --loss-ratio"),
        (f"{PAID} --method mack --plot fit", 2, "--plot needs an --output"),
        (f"{PAID} --method mack --latest 0", 1, "--latest must be"),
        (f"{PAID} --method mack -o out.txt", 1, "must end in"),
        (f"{LEVEL} --rho 0.5", 1, "Add --errors ar1"),
        (f"{LEVEL} --at quarter 13 -o out.png", 2, "does not use --at"),
        ("reserve 'no\nfile' --cumulative --method mack", 1, "cannot be opened"),
    ],
)
def test_an_error_is_one_line(line, status, message, run):
    assert message in run(line, status)[1]


@pytest.mark.parametrize("output", ["out.csv", "out.xlsx", "out.svg", "out.json"])
def test_notes_reach_the_user_whatever_is_written(output, run):
    out, err = run(f"{BOOK} --method chain-ladder -o {output}")
    assert out == ""
    assert "Left out row 1" in err
    assert "Segment 'empty', with no reserve" in err
    assert "with --factor" in err
    start = {"csv": b"line,origin", "lsx": b"PK", "svg": b"<?xml", "son": b"{"}[output[-3:]]
    assert Path(output).read_bytes().startswith(start)


def test_a_credibility_workbook_has_the_readers_notes_and_the_rows_left_out(run):
    Path("in.csv").write_text("Motor\nrisk,y\na,1\na,2\na,\nb,7\nb,9\n")
    _, err = run(f"credibility in.csv {CLASSICAL} -o out.xlsx")
    front = " ".join(str(cell.value) for cell in openpyxl.load_workbook("out.xlsx")["Summary"]["B"])
    for text in (err, front):
        assert "Left out row 1" in text
        assert re.search(r"1 row left out because [^:]*: 3\.", text)


def test_a_seed_that_was_drawn_is_reported_and_repeats_the_run(run):
    line = f"{PAID} --method odp-bootstrap --draws 10 --totals -o out.csv"
    seed, first = re.search(r"(?i)seed (\d+)", run(line)[1])[1], written("se")
    run(f"{line} --seed {seed}")
    assert written("se").tolist() == first.tolist() == [first[0]]


def test_csv_text_cannot_run_and_negative_numbers_stay_numbers(run):
    panel(["=1+1", "@a", "+a", "-a", "a;=b", "Zürich-Ost"])
    _, err = run(f"credibility in.csv {CLASSICAL} -o out.csv")
    content = Path("out.csv").read_bytes()
    assert content.startswith(b"\xef\xbb\xbf")
    rows = list(csv.DictReader(content.decode("utf-8-sig").splitlines()))
    assert [row["risk"] for row in rows] == ["'=1+1", "'@a", "'+a", "'-a", "a;'=b", "Zürich-Ost"]
    assert float(rows[0]["own"]) == pytest.approx(-20)
    assert "An apostrophe" in err


def test_the_input_is_never_written_over(run):
    before = Path("paid.csv").read_bytes()
    os.link("paid.csv", "twin.csv")
    for name in ("./paid.csv", "twin.csv"):
        assert "is the input" in run(f"{PAID} --method mack -o {name}", 2)[1]
    assert Path("paid.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("error", "status"),
    [(OSError(28, "No space"), 1), (KeyboardInterrupt(), 130), (MemoryError(), 1)],
)
def test_a_write_that_is_cut_short_leaves_the_old_file(error, status, run, monkeypatch):
    def fail(_):
        raise error

    Path("out.csv").write_text("old")
    before = set(Path().iterdir())
    monkeypatch.setattr(os, "fsync", fail)
    run(f"{BOOK} --method chain-ladder -o out.csv", status)
    assert (Path("out.csv").read_text(), set(Path().iterdir())) == ("old", before)


def test_a_console_that_lacks_a_character_gets_an_escape(monkeypatch):
    panel(["Łódź", "b"])
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert cli.main(shlex.split(f"credibility in.csv {CLASSICAL}")) == 0
    assert rb"\u0141\xf3d\u017a" in console.buffer.getvalue()


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_warns_that_a_formula_is_code(command, run):
    out, _ = run(f"{command} --help")
    assert "A formula is Python code" in out
    assert out.isascii()


def test_version(run):
    assert run("--version")[0] == f"panelcred {pc.__version__}"


def test_the_module_ends_quietly_when_its_reader_has_gone(monkeypatch, capsys):
    reading, writing = os.pipe()
    os.close(reading)
    monkeypatch.setattr(sys, "argv", shlex.split(f"panelcred {PAID} --method mack"))
    # Closing the pipe flushes it, as Python does on exit, and that must not fail either.
    with os.fdopen(writing, "w") as pipe, redirect_stdout(pipe), pytest.raises(SystemExit) as ended:
        runpy.run_module("panelcred", run_name="__main__")
    assert (ended.value.code, capsys.readouterr().err) == (141, "")


def test_a_level_and_a_segment_are_chosen_by_name(run):
    rows = pd.read_csv("states.csv")
    rows.assign(cohort=rows["state"] % 2).to_csv("in.csv", index=False)
    formula = "'severity ~ 1 + (1 | cohort/state)' --method classical"
    run(f"credibility in.csv {formula} --level Cohort -o out.csv")
    assert written("cohort").tolist() == [1, 0]
    plot = f"{BOOK} --method chain-ladder --plot development -o out.svg"
    assert "as in --segment =1+1" in run(plot, 1)[1]
    assert "no segment 'motor'" in run(f"{plot} --segment motor", 1)[1]
    run(f"{plot} --segment =1+1")
    assert "Development: =1+1" in Path("out.svg").read_text(encoding="utf-8")


def test_rates_may_be_percentages(run):
    line = f"{PAID} --method chain-ladder --past-inflation {{}} --future-inflation {{}}"
    assert run(line.format("7%", "2.5%")) == run(line.format("0.07", "0.025"))


def test_control_characters_do_not_reach_the_terminal(capsys):
    rows = "line,origin,1,2\na\x1b[31m,2021,100,150\na\x1b[31m,2022,100,\n"
    Path("odd.csv").write_text(rows)
    line = ["reserve", "odd.csv", "--cumulative", "--method", "chain-ladder", "--by", "line"]
    assert (cli.main(line), cli.main([*line, "--x\x1b"])) == (0, 2)
    for text in capsys.readouterr():
        assert "\x1b" not in text
        assert r"\x1b" in text


def test_the_flags_that_errors_suggest_pick_a_block_and_its_orientation(capsys):
    block = "Lag,1,2,3\n1,100,110,120\n2,150,160,\n3,170,,\n"
    Path("two.csv").write_text(f"Paid\n{block}\nIncurred\n{block}")
    line = "reserve two.csv --cumulative --method chain-ladder"
    for flag in ("--cells A2:D5", "--transpose"):
        assert cli.main(shlex.split(line)) != 0
        assert flag in capsys.readouterr().err
        line += f" {flag}"
    assert cli.main(shlex.split(f"{line} -o out.csv")) == 0
    assert pd.read_csv("out.csv")["latest"].tolist()[:3] == [170, 160, 120]


def test_correlated_errors_and_a_definite_covariance_are_those_of_python(run):
    data, quarters = pc.datasets.load("hachemeister"), np.arange(1, 14)
    matrix = pd.DataFrame((-0.3) ** abs(quarters[:, None] - quarters), quarters, quarters)
    matrix.to_csv("matrix.csv", index_label="quarter")
    model = pc.BuhlmannStraub(
        "severity", risk="state", weights="claims", time="quarter", errors="ar1", rho=-0.3
    )
    for flags in ["--errors ar1 --rho -0.3", "--within-covariance matrix.csv"]:
        run(f"{LEVEL} --time Quarter {flags} -o out.csv")
        assert written("premium") == pytest.approx(model.fit(data).to_frame()["premium"].to_numpy())
        Path("out.csv").unlink()
    assert "Give --time" in run(f"{LEVEL} --within-covariance matrix.csv", 1)[1]
    trend = "credibility states.csv 'severity ~ quarter + (quarter | state)' --weights claims"
    assert "kept positive definite" in run(f"{trend} --positive-definite")[0]
