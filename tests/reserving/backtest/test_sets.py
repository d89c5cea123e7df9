import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import panelcred as pc
from support.small_triangles import triangle

PAID = triangle([[10, 20, 30], [10, 20, 34], [10, 25, 36]])
INCURRED = triangle([[30, 35, 40], [30, 33, 38], [30, 42, 42]])
CLAIMS = pc.TriangleSet(paid=PAID, incurred=INCURRED)
LADDER = pc.ChainLadder()


class OnMember(pc.ReserveEstimator):
    takes_set = True

    def __init__(self, name):
        self.name = name

    def fit(self, data):
        return LADDER.fit(data[self.name] if isinstance(data, pc.TriangleSet) else data)


def test_a_set_is_scored_as_its_paid_triangle_is():
    methods = {"a": LADDER, "b": ("paid", LADDER), "c": OnMember("paid")}
    methods["d"] = ("paid", OnMember("incurred"))
    test = pc.backtest(methods, CLAIMS, as_at=[2021, 2022])
    alone = pc.backtest(dict.fromkeys(methods, LADDER), PAID, as_at=[2021, 2022])
    assert_frame_equal(test.to_frame(), alone.to_frame())
    assert test.summary().facts["Method 'a'"] == "ChainLadder(), on paid"


def test_a_review_of_incurred_is_scored_on_payments_with_a_note_on_what_stayed_open():
    test = pc.backtest(pc.Review({"i": ("incurred", LADDER)}), CLAIMS, as_at=2022)
    # The incurred factors as at 2022 are 68/60 and 40/35. Later, 14 and 26 were paid.
    reserve = 33 * 40 / 35 - 20 + 30 * 68 / 60 * 40 / 35 - 10
    assert_allclose(test.to_frame()[["actual", "estimate"]], [[40, reserve]])
    assert any("above paid by 25% of them" in note for note in test.summary().notes)


LATER_PATTERN = pc.BornhuetterFerguson(0.7, pattern=LADDER.fit(PAID))


@pytest.mark.parametrize(
    ("method", "data", "said"),
    [
        (("incurred", LADDER), CLAIMS, "does not say when its reserve is paid"),
        (OnMember("incurred"), CLAIMS, "does not start from the latest paid"),
        (("paid", LADDER), PAID, "the data is one triangle"),
        (LADDER, pc.TriangleSet(incurred=INCURRED), "needs 'paid'"),
        (pc.Review({"bf": ("paid", LATER_PATTERN)}), CLAIMS, "pattern of 'm' was fitted as at"),
    ],
)
def test_what_cannot_be_scored_on_payments_or_knows_the_future_is_refused(method, data, said):
    with pytest.raises(pc.PanelcredError, match=said):
        pc.backtest({"m": method}, data, as_at=2022)
