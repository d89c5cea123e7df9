"""Each long reserving loop has a bar, which ends at its total."""

import pytest

import panelcred as pc
from panelcred.core.progress import Progress


@pytest.fixture(scope="module")
def book():
    rows = pc.datasets.load("schedule_p").query("line == 'wkcomp'")
    rows = rows[rows["company"].isin(rows["company"].unique()[:6])]
    return pc.Triangle.from_long(
        rows,
        origin="origin",
        dev="dev",
        value="paid",
        cumulative=True,
        by="company",
        exposure="premium",
        as_at=2007,
    )


@pytest.mark.parametrize(
    ("job", "label"),
    [
        (pc.GLMReserve().fit, "Fitting segments"),
        (pc.MixedReserve().fit, "Replaying earlier years"),
        (lambda book: pc.Mack().fit(book).cash_flows(), "Future periods"),
    ],
)
def test_a_bar_is_filled(job, label, book, monkeypatch):
    bars, enter = {}, Progress.__enter__

    def spy(bar):
        bars[bar.label] = bar
        return enter(bar)

    monkeypatch.setattr(Progress, "__enter__", spy)
    job(book)
    assert bars[label].done == bars[label].total > 1
