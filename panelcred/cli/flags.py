"""The flags of each command, and the settings that they stand for."""

import argparse
from collections.abc import Callable
from functools import cache
from typing import get_args

import panelcred as pc
from panelcred.cli.parsing import Parser, either, number_or_word, period, rate, section
from panelcred.io.cells import tidy_name
from panelcred.triangle.triangle import DevGrain, DevUnit, OriginGrain

# By name, so that a run imports only the method that it uses.
METHODS = {
    "chain-ladder": "ChainLadder",
    "mack": "Mack",
    "glm": "GLMReserve",
    "odp-bootstrap": "ODPBootstrap",
    "mixed-reserve": "MixedReserve",
    "credible-reserve": "CredibleReserve",
    "credible-chain-ladder": "CredibleChainLadder",
    "bornhuetter-ferguson": "BornhuetterFerguson",
    "benktander": "Benktander",
    "cape-cod": "CapeCod",
    "additive": "Additive",
    "expected-loss-ratio": "ExpectedLossRatio",
    "london-chain": "LondonChain",
    "trended-chain-ladder": "TrendedChainLadder",
    "grossing-up": "GrossingUp",
    "de-vylder": "DeVylder",
    "clark": "Clark",
    "separation": "Separation",
    "munich-chain-ladder": "MunichChainLadder",
    "case-outstanding": "CaseOutstanding",
    "berquist-sherman": "BerquistSherman",
}
MEMBERS = ("paid", "incurred", "reported", "closed")
RENAMED = {
    "drop_diagonals": "--drop-diagonal",
    "factors": "--factor",
    "restate_exposure": "--no-restate-exposure",
    "damp": "--no-damp",
    "claims": "--cap-claims",
    "excess": "--cap-excess",
    "kind": "--plot",
    "dayfirst": "--day-first or --month-first",
}
SEPARATION_KINDS = ("arithmetic", "geometric")
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}
_TRUST = "A formula is Python code, and is run: it must come from someone you trust."


def build_parser() -> Parser:
    about = "Premiums, tariffs and claims reserves from a text file, a workbook or Parquet."
    parser = Parser(prog="panelcred", description=about, epilog=_TRUST)
    parser.add_argument("--version", action="version", version=f"panelcred {pc.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (needs, purpose, add_flags) in COMMANDS.items():
        about = f"{purpose.capitalize()}. Repeat a flag marked * to give several. {_TRUST}"
        usage = f"%(prog)s {needs} [options]"
        command = commands.add_parser(name, usage=usage, help=purpose, description=about)
        if needs.startswith("MODEL"):
            saved = "a .json file from --output, or from pc.save in Python"
            command.add_argument("model", metavar="MODEL", help=saved)
        formats = "CSV or other text, xlsx, xls, xlsb, ods or Parquet; - for standard input"
        command.add_argument("file", metavar="FILE", help=formats)
        add_flags(command)
    return parser


@cache
def flags_of(command: str) -> frozenset[str]:
    COMMANDS[command][-1](parser := Parser())
    return frozenset(parser.flags)


def flag_for(setting: str) -> str:
    return "--kind" if setting == "kind" else RENAMED.get(setting, f"--{setting}".replace("_", "-"))


def _delimiter(text: str) -> str:
    if (mark := _DELIMITERS.get(text, text)) not in _DELIMITERS.values():
        raise argparse.ArgumentTypeError(f"choose from {', '.join(_DELIMITERS)}")
    return mark


def _add_formula(parser: Parser, name: str, example: str) -> None:
    meaning = f"such as '{example}', with names in lower case and _ for spaces"
    parser.add_argument(name, metavar=name.upper(), help=meaning)


def _add_credibility(parser: Parser) -> None:
    _add_formula(parser, "formula", "severity ~ 1 + (1 | state)")
    add = section(parser, "the model")
    add("--weights", "COLUMN", "the exposure of each row", tidy_name)
    add("--method", ["reml", "ml", "integrated", "classical", "swamy"], "reml by default")
    add("--estimator", ["buhlmann-gisler", "ohlsson", "iterative"], "which classical estimator")
    add("--collective", "MEAN", "credibility (the default), volume, or a number", number_or_word)
    add("--intercept", ["origin", "barycentre"], "where a classical regression has it")
    add("--within", "VARIANCE", "the within variance, if it is known", float)
    add("--between", "VARIANCE", "the between variance of a level, if it is known", float)
    add("--within-covariance", "FILE", "a matrix, with periods in its first row and column")
    add("--positive-definite", None, "keep the between covariance just off the boundary")
    add("--time", "COLUMN", "the covariate that counts periods", tidy_name)
    add("--errors", ["independent", "ar1"], "how a risk's errors are related")
    add("--rho", "NUMBER", "the AR(1) correlation, if it is known", float)
    add("--robust", None, "limit large claims, and load their excess on all risks")
    add("--drift", None, "let each risk's level change over --time")
    add = _add_output(parser, "shrinkage (the default), credibility, trend, residuals or periods")
    _add_views_of_premiums(add)
    _add_reading(parser)


def _add_views_of_premiums(add: Callable[..., None]) -> None:
    add("--at", "COLUMN VALUE", "* quote premiums at this value of a covariate")
    add("--level", "GROUPING", "the grouping whose units the CSV or plot shows", tidy_name)


def _add_rating(parser: Parser) -> None:
    _add_formula(parser, "formula", "claims ~ area + (1 | postcode)")
    add = section(parser, "the model")
    families = ["normal", "poisson", "negative_binomial", "binomial", "gamma", "tweedie"]
    add("--family", families, ", ".join(families), metavar="FAMILY", required=True)
    add("--link", ["identity", "log", "logit", "inverse"], "log, but for normal and binomial")
    add("--exposure", "COLUMN", "each row's exposure, if the response is a total", tidy_name)
    add("--weights", "COLUMN", "each row's weight, if the response is an average", tidy_name)
    add("--variance-power", "P", "tweedie: by default it is estimated", float)
    add("--dispersion", "NUMBER", "a known dispersion, or pearson", number_or_word)
    add("--method", ["ohlsson", "ml"], "for random terms; by default ohlsson where it applies")
    add("--between", "VARIANCE", "ohlsson: the variance between levels, if it is known", float)
    add("--quadrature", "N", "ml: the nodes for one random term; 1 for Laplace", int)
    add = _add_cap(parser)
    add(
        "--cap-claims",
        "COLUMN",
        "each row's number of claims, for tweedie",
        tidy_name,
        dest="claims",
    )
    add = _add_output(parser, "relativities (the default), residuals or credibility")
    add("--level", "GROUPING", "give the CSV or plot this random term's levels", tidy_name)
    _add_reading(parser)


def _add_tariff(parser: Parser) -> None:
    _add_formula(parser, "frequency", "claims ~ area + (1 | postcode)")
    _add_formula(parser, "severity", "cost ~ area")
    costs = {
        "--total-cost": "it is the cost of all the row's claims",
        "--average-cost": "it is the average cost of the row's claims",
    }
    either(parser, "the response of SEVERITY (one is required)", "is_total", costs, required=True)
    about = "The response of FREQUENCY is the column of claim counts. Severity is gamma."
    add = section(parser, "the models", about)
    add("--exposure", "COLUMN", "each row's exposure, such as policy years", tidy_name)
    add("--family", ["poisson", "negative_binomial"], "of the counts; poisson by default")
    add("--dispersion", "NUMBER", "of the counts: a number, or pearson", number_or_word)
    add("--method", ["ohlsson", "ml"], "for random terms; by default ohlsson where it applies")
    _add_cap(parser)
    _add_output(parser, "relativities")
    _add_reading(parser)


def _add_cap(parser: Parser) -> Callable[..., None]:
    add = section(parser, "large claims")
    add("--cap", "AMOUNT", "limit each claim, and load the excess on all losses", float)
    add("--cap-excess", "COLUMN", "each row's total above the cap", tidy_name, dest="excess")
    return add


def _add_predict(parser: Parser) -> None:
    add = section(parser, "the predictions")
    add("--per-unit", None, "rating models and tariffs: the rate for a unit of exposure")
    add("--interval", "PROBABILITY", "add the error and an interval for the mean, as in 0.9", rate)
    add("--outcome", None, "credibility: make the interval that of the observed value")
    add("--variances", ["estimated", "known"], "credibility: what the interval takes them for")
    _add_trusted(parser)
    add = section(parser, "output", "By default, the first and last rows are printed.")
    add("-o --output", "FILE", "write every row as .csv or .xlsx, or a report as .html")
    add("--name", "COLUMN", "the column of the predictions; predicted by default")
    _add_reading(parser)


def _add_refit(parser: Parser) -> None:
    _add_trusted(parser)
    _add_triangle(parser, "a reserving method needs one", required=False)
    add = _add_output(parser, "as in the command that fits such a model")
    _add_views_of_premiums(add)
    _add_views_of_reserves(add)
    _add_reading(parser)


def _add_trusted(parser: Parser) -> None:
    add = section(parser, "the saved model")
    add("--trusted", None, "run its formula even if that has more than the documented functions")


def _add_reserve(parser: Parser) -> None:
    add = section(parser, "the method")
    add("--method", list(METHODS), ", ".join(METHODS), metavar="METHOD", required=True)
    _add_triangle(parser, "one is required", required=True)
    _add_development(parser)
    add = section(parser, "settings of single methods")
    add("--last-sigma", "RULE", "mack, additive: mack, log-linear or a number", number_or_word)
    add("--sigma-estimator", ["unbiased", "moment"], "mack: how sigmas are estimated")
    add("--tail-sigma", "NUMBER", "mack: the tail's sigma", float)
    add("--tail-se", "NUMBER", "mack: the standard error of the tail factor", float)
    add("--family", ["odp", "gamma", "tweedie"], "glm: odp by default")
    add("--formula", "FORMULA", "glm: 'C(origin) + C(dev)' by default")
    add("--offset", ["exposure"], "glm: make the means proportional to exposure")
    add("--draws", "N", "odp-bootstrap: how many", int)
    add("--seed", "N", "odp-bootstrap: by default a new one, which is reported", int)
    add("--together", None, "odp-bootstrap: keep the dependence between segments")
    add("--pool", "COLUMN", "* pooled methods: a --by column that parts the pools", tidy_name)
    add("--loss-ratio", "RATIO", "expected, such as 0.65, or cape_cod", number_or_word)
    add("--iterations", "N", "benktander: 2 by default", int)
    add("--decay", "NUMBER", "cape-cod: the weight of an origin one year away", float)
    add("--trend", "RATE", "with exposure: the yearly growth of the loss ratio", rate)
    add("--trend-to", "PERIOD", "the origin whose level --loss-ratio is at", period)
    add("--future-trend", "RATE", "additive: another trend after the valuation", rate)
    add("--min-ratios", "N", "trended-chain-ladder: the fewest ratios for a line", int)
    add("--curve", ["loglogistic", "weibull"], "clark: loglogistic by default")
    add("--form", ["ldf", "cape_cod"], "clark: ldf by default")
    add("--truncate-at", "MONTHS", "clark: the age at which development ends", float)
    add("--kind", SEPARATION_KINDS, "separation: arithmetic by default")
    _add_paid_and_incurred(parser)
    add = section(parser, "an origin that has not ended")
    add("--earned-part", None, "leave out its claims that are yet to occur")
    add("--exposure-is", ["whole", "to_date"], "its exposure, for a method that uses it")
    add = section(parser, "inflation", "Rates are yearly, such as 0.05.")
    add("--past-inflation", "RATE", "fit the method in the latest prices", rate)
    add("--future-inflation", "RATE", "for --past-inflation, or for separation", rate)
    add("--no-restate-exposure", None, "it is not money", dest="restate_exposure", const=False)
    kinds = "reserves (the default), development, link_ratios, residuals, fit, distribution, "
    kinds += "tail, index"
    _add_views_of_reserves(_add_output(parser, kinds))
    _add_reading(parser)


def _add_views_of_reserves(add: Callable[..., None]) -> None:
    add("--segment", "LABEL", "* the segment to plot: a label for each --by")
    add("--totals", None, "give the CSV a row for each segment, not for each origin")


def _add_paid_and_incurred(parser: Parser) -> None:
    add, number = section(parser, "settings of methods on several triangles"), number_or_word
    for basis in ("paid", "incurred"):
        add(f"--{basis}-tail", "TAIL", f"munich-chain-ladder: the tail of {basis}", number)
        add(f"--lambda-{basis}", "NUMBER", "munich-chain-ladder: by default estimated", float)
    add("--no-damp", None, "munich-chain-ladder: never scale down", dest="damp", const=False)
    add("--paid-to-case", "DEV RATIO", "* case-outstanding: set a step's payments", number)
    add("--case-to-case", "DEV RATIO", "* case-outstanding: set what stays open", number)
    add("--tail-paid-to-case", "RATIO", "case-outstanding: paid on what is open at the end", rate)
    curves = ["exponential", "linear", "none"]
    add("--settlement", curves, "berquist-sherman: the curve of paid against closed counts")
    add("--severity-trend", "RATE", "berquist-sherman: adjust for case adequacy", rate)


def _add_triangle(parser: Parser, need: str, *, required: bool) -> None:
    views = {
        "--cumulative": "they are running totals",
        "--incremental": "they are each period's own",
    }
    either(parser, f"the values ({need})", "cumulative", views, required=required)
    add = section(parser, "the triangle")
    add("--origin", "COLUMN", "the origin periods")
    add("--dev", "COLUMN", "the development periods of a long table")
    add("--value", "COLUMN", "the amounts of a long table")
    add("--by", "COLUMN", "* what tells segments apart")
    add("--exposure", "COLUMN", "such as earned premium, for a method that uses it")
    add("--as-at", "PERIOD", "the valuation; later cells are left out", period)
    add("--dev-unit", get_args(DevUnit), "what the development labels are")
    add("--origin-grain", get_args(OriginGrain), "the length of an origin period")
    add("--dev-grain", get_args(DevGrain), "the length of a development period")
    add("--first-lag", [0, 1], "the lag of the origin period itself", int)
    add("--year-end", "MONTH", "the last month of the year, from 1 to 12", int)
    add("--blank", ["zero", "missing"], "what an empty increment up to the diagonal is")
    ways = {"--transpose": "origins run across", "--no-transpose": "origins run down"}
    either(parser, "a wide table that could run either way", "transpose", ways)
    add = section(parser, "several triangles", "In place of --value, for a method that takes them.")
    add("--paid", "COLUMN", "paid claims")
    add("--incurred", "COLUMN", "paid claims and case reserves")
    add("--reported", "COLUMN", "the number of claims reported")
    add("--closed", "COLUMN", "the number of claims closed")
    add("--measure", "COLUMN", "says which triangle a row is in; those four then give its labels")


def _add_development(parser: Parser) -> None:
    about = "For chain-ladder, mack, and the pattern of a method that takes a loss ratio."
    add, label = section(parser, "development factors", about), number_or_word
    add("--average", ["volume", "simple", "regression", "geometric", "medial"], "volume by default")
    add("--variance-power", "P", "instead of --average; also for glm's tweedie", float)
    add("--latest", "N", "use each step's latest ratios; also for credible methods", int)
    add("--drop-highest", "N", "leave out each step's highest ratios", int)
    add("--drop-lowest", "N", "leave out each step's lowest ratios", int)
    add("--drop", "ORIGIN DEV", "* leave out the ratio that starts here", period)
    add(
        "--drop-diagonal",
        "PERIOD",
        "* leave out those that end here",
        period,
        dest="drop_diagonals",
    )
    add("--factor", "DEV FACTOR", "* set the factor from this development", label, dest="factors")
    tails = "a factor, exponential, inverse_power, weibull, bondy or clark; also for credible "
    tails += "methods; outstanding for mixed-reserve; and a factor for grossing-up or additive"
    add("--tail", "TAIL", tails, number_or_word)
    add("--tail-fit-from", "DEV", "the first step that the curve is fitted to", label)
    add("--tail-years", "N", "how far the curve is carried", int)
    add("--tail-attach-at", "DEV", "the first step whose factor the curve replaces", label)
    add("--tail-decay", "RATIO", "each year's tail payments over the last's; 0 for one sum", float)
    add("--force-tail", None, "keep a curve that runs away")
    add("--engine", ["closed_form", "glm"], "glm fits the same factors by statsmodels' GLM")


def _add_output(parser: Parser, plots: str) -> Callable[..., None]:
    add = section(parser, "output", "By default, the summary is printed.")
    add(
        "-o --output",
        "FILE",
        "write .csv, .xlsx, .html, the fit as .json, or a plot as .png, .svg or .pdf",
    )
    add("--plot", "KIND", plots)
    return add


def _add_reading(parser: Parser) -> None:
    add = section(parser, "reading the file", "Needed only where the file could mean two things.")
    add("--sheet", "NAME", "the sheet of a workbook")
    add("--cells", "RANGE", "the table's range, such as A2:G8, if the file holds several")
    add("--header", "ROW", "the row of the column names, counting from 1", int)
    add("--skip", "ROW", "* leave out this row", int)
    add("--encoding", "NAME", "such as cp1250")
    add("--delimiter", "MARK", f"the mark, or one of {', '.join(_DELIMITERS)}", _delimiter)
    add("--decimal", [".", ","], "the decimal mark, '.' or ','", metavar="MARK")
    orders = {"--day-first": "3 April", "--month-first": "4 March"}
    either(parser, "dates such as 03/04/2021", "dayfirst", orders)
    add("--dash", ["zero", "missing"], "what a dash among numbers means")
    add("--missing", "VALUE", "* read this as an empty cell")
    add("--text", "COLUMN", "* keep this column as it is written")
    add("--keep-totals", None, "keep rows and columns of totals")


# What each command needs, what it does, and its flags.
COMMANDS = {
    "credibility": ("FILE FORMULA", "fit a credibility model to a panel", _add_credibility),
    "rating": ("FILE FORMULA --family FAMILY", "fit a rating model to policies", _add_rating),
    "tariff": (
        "FILE FREQUENCY SEVERITY (--total-cost | --average-cost)",
        "fit a frequency-severity tariff to policies",
        _add_tariff,
    ),
    "predict": ("MODEL FILE", "price each row of a file from a saved model", _add_predict),
    "reserve": (
        "FILE (--cumulative | --incremental) --method METHOD",
        "estimate reserves from a triangle, or a book of them",
        _add_reserve,
    ),
    "refit": ("MODEL FILE", "fit a saved model's settings to new data", _add_refit),
}
