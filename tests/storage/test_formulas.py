"""A formula in a file is accepted only if it is plainly harmless, or the file is trusted."""

import re

import pytest

import panelcred as pc
from panelcred.core.formulas.functions import FUNCTIONS
from panelcred.core.formulas.trust import untrusted_part
from support.estimators import PANEL
from support.saved_files import content_of, reloaded, write_content

DOCUMENTED = [
    "factor(x) + as.factor(x) + C(x) + C(x, Treatment(5)) + C(x, Sum, levels=['a', 'b'])",
    'relevel(factor(x), ref="5") + relevel(x, 5) + C(x, Treatment(reference="a"))',
    "cut(age, c(17, 25, 60, Inf), right=FALSE, include.lowest=TRUE, labels=c('a', 'b', 'c'))",
    "cut(age, 5) + cut(age, breaks=seq(0, 100, by=5)) + cut(age, [0, 1, np.inf])",
    "a:b + a * b + a / b + (a + b + c)^2 - 1",
    "I(x^2) + I(x**-0.5) + I(2^x) + I(x / 10^6) + I(x %% 2) + I(x %/% 2) + I(x^(1/3))",
    "log(x, 2) + log1p(x) + log2(x) + log10(x) + exp(x) + expm1(x) + sqrt(x)",
    "abs(x) + round(x, 1)",
    "floor(x) + ceiling(x) + trunc(x) + sign(x) + sin(x) + cos(x) + tan(2 * np.pi * x)",
    "pmin(x, 1, z) + pmax(x, 0) + np.log(x) + np.minimum(x, 3) + as.integer(x)",
    'I(age < 25 & zone %in% c("a", "b")) + ifelse(x > 0, x, 0) + as.numeric(!(x > 0))',
    "I(k %in% 1:3) + I((zone == 'a') * x) + ifelse(x > 0, 'up', 'down')",
    "poly(x, 2) + poly(x, 2, raw=TRUE) + ns(x, 3) + bs(x, df=4) + te(cr(x, df=4), cc(z, df=3))",
    "bs(x, knots=c(1, 2), Boundary.knots=c(0, 9), degree=2) + ns(x, knots=[1.0, -2e-05])",
    "center(x) + scale(x, ddof=1) + offset(log(years))",
    "`loss ratio` + Q('a.b') + class + `__import__('os')` + I(`a b` * 2)",
    "(1 | risk) + (t | a/b) + (log(t) || `a b`)",
]
REFUSED = {
    "I(x.mean())": "x.mean()",
    "I(x.real)": "x.real",
    "I(np.random.e)": "np.random.e",
    "np.load('a')": "np.load",
    "I(x[0])": "x[0]",
    "I((lambda: 1)())": "lambda",
    "I([v for v in x])": "for v in x",
    "I(f'{x}')": "{x}",
    "I({1: x})": "{1: x}",
    "I((z := x))": "z",
    "I(x if z else 1)": "x if z",
    "pmin(*x)": "*x",
    "log(x, **z)": "**z",
    "open('a')": "open",
    "I(log(x)(1))": "log(x)(1)",
    "`print`(x)": "print",
    "Q(x)": "Q(x)",
    "I(__builtins__)": "__builtins__",
    "I(_function_log)": "_function_log",
    "C(x, print)": "print",
    "C(x, contrast=Q('print'))": "print",
    "np.log(x, z)": "np.log(x, z)",
    "sqrt(x, out=z)": "out=z",
    "I(x * 9^9^9)": "9 ** 9 ** 9",
    "I(x * ((9^99)^99)^99)": "too large a power",
    "I(x * I(9)^I(999))": "too large a power",
    "I(x * (1 << 99))": "1 << 99",
    "I('a' * 99)": "arithmetic on text",
    "I(c(1) * 99)": "arithmetic on text or a list",
    "I(x %in% 1:1e12)": "too long a sequence",
    "cut(x, seq(0, 1, by=1e-12))": "too long a sequence",
    "cut(x, seq(0, by=1e6, to=1e12))": "too long a sequence",
    "poly(x, 1000)": "poly(x, 1000)",
    "bs(x, degree=1000)": "too large",
    "cr(x, df=I(1000))": "too large",
    "round(5, -999999999)": "too large",
    "*".join(f"x{at}" for at in range(30)): "terms",
    f"({'+'.join(f'x{at}' for at in range(30))})^30": "terms",
    "I(" * 2000 + "x" + ")" * 2000: "cannot be read",
    "x + " * 3000 + "x": "characters",
}


@pytest.mark.parametrize("terms", DOCUMENTED)
def test_what_the_manual_documents_is_harmless(terms):
    assert untrusted_part(f"cbind(y, n - y) ~ {terms}") is None


def test_every_function_of_ours_is_among_those():
    used = set(re.findall(r"(\w+)\(", " ".join(DOCUMENTED).replace("as.", "as_")))
    assert set(FUNCTIONS) - used == {"is_in", "base_level"}  # %in% and relevel stand for them


@pytest.mark.parametrize("terms", REFUSED, ids=lambda terms: terms[:30])
def test_anything_else_is_found_in_any_part_of_a_formula(terms):
    assert REFUSED[terms] in untrusted_part(terms)
    for formula in f"y ~ t + {terms}", f"y ~ ({terms} | risk)", f"y ~ offset(I({terms}))":
        assert untrusted_part(formula) or "terms" in REFUSED[terms]


def rating(formula):
    return pc.RatingGLM(formula, family="poisson")


@pytest.mark.parametrize(
    "estimator",
    [
        rating("n ~ I(t.clip(1))"),
        rating("t.clip(1) ~ 1"),
        pc.RatingGLM("cbind(n, t.clip(1)) ~ 1", family="binomial"),
        pc.Credibility("y ~ (I(t.clip(1)) | risk)"),
        pc.PanelRegression("y ~ I(t.clip(1))", entity="risk"),
        pc.LimitedFluctuation("t.clip(1)", complement=1),
        pc.Review({"a": ("paid", pc.EarnedPart(pc.GLMReserve(formula="I(dev.clip(1))")))}),
    ],
    ids=lambda one: type(one).__name__,
)
def test_a_formula_anywhere_in_a_file_needs_trust(estimator, tmp_path):
    pc.save(estimator, path := tmp_path / "a.json")
    with pytest.raises(pc.PanelcredError, match=r"at content\.settings.*\.clip\(1\)") as caught:
        pc.load(path)
    assert repr(pc.load(path, **caught.value.remedies[0])) == repr(estimator)


def test_a_formula_cannot_hide_in_another_type(tmp_path):
    pc.save(rating("n ~ t"), path := tmp_path / "a.json")
    content = content_of(path)
    note = {"type": "note", "value": "n ~ I(t.clip(1))", "kind": "a", "setting": None}
    content["settings"]["formula"] = note
    write_content(content, path)
    with pytest.raises(pc.PanelcredError, match="formula must be text"):
        pc.load(path)


@pytest.mark.parametrize("name", ["t.clip(1)", "`') + I(t.clip(1)) + Q('", 'a\\") + t + ("'])
def test_the_column_of_a_short_form_is_never_code(name, tmp_path):
    loaded = reloaded(pc.Buhlmann(name, risk="risk"), tmp_path / "a.json")
    found = loaded.fit(PANEL.rename(columns={"y": name})).to_frame()
    assert found.equals(pc.Buhlmann("y", risk="risk").fit(PANEL).to_frame())
