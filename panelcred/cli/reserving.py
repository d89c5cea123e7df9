"""The command that estimates reserves: flags to a method, and a file to its triangles."""

import inspect
from dataclasses import MISSING, fields
from typing import Any

import pandas as pd

import panelcred as pc
from panelcred.cli.flags import MEMBERS, METHODS, flag_for
from panelcred.cli.parsing import Given, UsageError, source_of, taken_by
from panelcred.cli.saving import Report, plot_kind
from panelcred.cli.spelling import FlagSpelling
from panelcred.core.errors import PanelcredError, show, show_some
from panelcred.core.spelling import spelled_by

_MAY_USE_EXPOSURE = ("clark", "credible-reserve", "glm", "mixed-reserve", "separation")
_OUTSIDE_THE_FIT = ("command", "file", "method", "output", "plot", "segment", "totals")
_NEEDED = {
    "munich-chain-ladder": ("paid", "incurred"),
    "case-outstanding": ("paid", "incurred"),
    "berquist-sherman": ("paid", "reported", "closed"),
}
# One factor or tail cannot suit both paid and incurred, so Munich shares only these.
_FOR_BOTH = (
    "average", "variance_power", "latest", "drop_highest", "drop_lowest", "drop", "drop_diagonals",
)  # fmt: skip
_BY_DEVELOPMENT = {"factors": "factor", "paid_to_case": "ratio", "case_to_case": "ratio"}
_TAILS = ("tail", "paid_tail", "incurred_tail")


def fit_reserve(given: Given) -> Report:
    model, name = _reserving_model(given), given["method"]
    if lacking := [f"--{one}" for one in _NEEDED.get(name, ()) if one not in given]:
        raise UsageError(f"--method {name} needs {' and '.join(lacking)}.")
    if name != "berquist-sherman" and (counts := [one for one in MEMBERS[2:] if one in given]):
        raise UsageError(
            f"--method {name} does not use --{counts[0]}, which goes with berquist-sherman."
        )
    if "severity_trend" in given and "incurred" not in given:
        raise UsageError("--severity-trend needs --incurred too.")
    return fit_triangles(model, read_triangles(model, given, f"--method {name}"), given)


def read_triangles(model: Any, given: Given, called: str) -> Any:
    """Read the triangle, or the several that flags name."""
    values = {name: given[name] for name in MEMBERS if name in given}
    flags = " or ".join(f"--{name}" for name in values)
    if "measure" in given and not values:
        raise UsageError("--measure needs the label of each triangle, as in --paid Paid.")
    if values and not model.takes_set:
        raise UsageError(f"{called} fits one triangle, and does not use {flags}. Use --value.")
    if values:
        with spelled_by(FlagSpelling(given["command"], values=flags)):
            settings = taken_by(pc.read_triangle_set, given)
            return pc.read_triangle_set(source_of(given), values=values, **settings)
    return pc.read_triangle(source_of(given), **taken_by(pc.read_triangle, given))


def fit_triangles(model: Any, data: Any, given: Given) -> Report:
    """Fit any reserving method."""
    try:
        fit = model.fit(data)
    except PanelcredError as error:
        if error.kind not in ("needs_set", "no_member"):
            raise
        lack = str(error).split(". ")[0]  # the rest says how to build a set in Python
        flags = ", ".join(f"--{name}" for name in MEMBERS)
        raise UsageError(f"{lack}. Name each triangle's column, with {flags}.") from error

    def plot() -> Any:
        return fit.plot(*plot_kind(given), segment=_segment(fit.totals.index, given))

    table = fit.totals.copy if "totals" in given else fit.to_frame
    return Report(fit.summary(), fit.to_excel, fit.to_html, table, plot, fit)


def _reserving_model(given: Given) -> Any:
    name = given["method"]
    method, takes = getattr(pc, METHODS[name]), _settings_of(name)
    is_adjusted = "past_inflation" in given and name != "separation"
    if is_adjusted:
        takes |= {"past_inflation", "future_inflation", "restate_exposure"}
    if "clark" in map(given.get, _TAILS):
        takes |= {"curve", "truncate_at"}
    _refuse_unused_flags(given, takes)
    needed = [setting.name for setting in fields(method) if setting.default is MISSING]
    if lacking := [setting for setting in needed if setting not in given]:
        raise UsageError(f"--method {name} needs {flag_for(lacking[0])}.")
    if is_adjusted and "future_inflation" not in given:
        raise UsageError("--past-inflation needs --future-inflation too.")
    if is_adjusted and given.keys() & MEMBERS:
        raise UsageError("--past-inflation restates one triangle, and not several. Leave it out.")
    model = method(**_method_settings(method, _as_settings(given)))
    if is_adjusted:
        model = pc.InflationAdjusted(**taken_by(pc.InflationAdjusted, given) | {"method": model})
    if "earned_part" in given:
        model = pc.EarnedPart(model, exposure_is=given.get("exposure_is"))
    return model


def _as_settings(given: Given) -> Given:
    """Turn what was typed into what the estimators take."""
    settings = {name: one for name, one in given.items() if name not in ("method", *MEMBERS)}
    for name, noun in _BY_DEVELOPMENT.items():
        if name in given:
            settings[name] = dict(given[name])
            if len(settings[name]) < len(given[name]):
                flag = flag_for(name)
                raise UsageError(f"{flag} names a development twice. Give each one {noun}.")
    for name in _TAILS:
        if given.get(name) == "clark":
            settings[name] = pc.Clark(**taken_by(pc.Clark, given))
    if given.get("settlement") == "none":
        settings["settlement"] = None
    return settings


def _method_settings(method: Any, given: Given) -> Given:
    """Pick a method's own settings, and make the chain ladders that it holds."""
    settings, selection = taken_by(method, given), taken_by(pc.ChainLadder, given)
    if "tail" not in given:
        selection.pop("tail_decay", None)  # an expected loss ratio has a tail of its own
    if (inner := _inner_ladder(method)) and selection:
        settings[inner] = pc.ChainLadder(**selection)
    if method.__name__ == "MunichChainLadder":
        for basis in ("paid", "incurred"):
            if (tail := given.get(f"{basis}_tail")) is not None or selection:
                settings[basis] = pc.ChainLadder(**selection, tail=tail)
    return settings


def _refuse_unused_flags(given: Given, takes: set[str]) -> None:
    name = given["method"]
    # Finding a setting's users imports every method, so skip the flags that are no method's.
    general = {*taken_by(pc.read_triangle, given), *_OUTSIDE_THE_FIT} - {"exposure"}
    general |= {*MEMBERS, "measure", "earned_part", "exposure_is"}
    for setting in given:
        if setting in takes or setting in general:
            continue
        users = [method for method in METHODS if setting in _settings_of(method)]
        if users or setting in ("past_inflation", "restate_exposure"):
            others = ", ".join(users) if users else "other methods"
            if setting in ("future_inflation", "restate_exposure"):
                others = f"{others} or --past-inflation" if users else "--past-inflation"
            elif setting == "tail" and name == "munich-chain-ladder":
                others = "other methods. Use --paid-tail and --incurred-tail"
            elif setting in ("curve", "truncate_at"):
                others = f"{others} or --tail clark"
            raise UsageError(
                f"--method {name} does not use {flag_for(setting)}, which goes with {others}."
            )
    if "trend_to" in given and "trend" not in given:
        raise UsageError("--trend-to needs --trend too.")
    if "exposure_is" in given and "earned_part" not in given:
        raise UsageError("--exposure-is needs --earned-part too.")
    if "tail_years" in given and not isinstance(given.get("tail"), str):
        raise UsageError("--tail-years needs a curve to carry. Add --tail exponential.")
    if name == "glm" and "exposure" in given and "offset" not in given:
        raise UsageError("--method glm uses --exposure only with --offset exposure.")
    if name == "clark" and "exposure" in given and given.get("form") != "cape_cod":
        raise UsageError("--method clark uses --exposure only with --form cape_cod.")
    if "restate_exposure" in given and "exposure" not in takes:
        raise UsageError(f"--method {name} has no exposure. Leave out --no-restate-exposure.")


def _settings_of(name: str) -> set[str]:
    method = getattr(pc, METHODS[name])
    settings = {setting.name for setting in fields(method)}
    if _inner_ladder(method):
        settings |= _settings_of("chain-ladder")
    if name == "munich-chain-ladder":
        settings |= {*_FOR_BOTH, "paid_tail", "incurred_tail"}
    if method.needs_exposure or name in _MAY_USE_EXPOSURE:
        settings.add("exposure")
    return settings


def _inner_ladder(method: Any) -> str | None:
    """Name the setting in which a method holds a chain ladder, if it has one."""
    return next(
        (n for n in ("pattern", "method") if n in inspect.signature(method).parameters), None
    )


def _segment(segments: pd.Index, given: Given) -> object:
    if "segment" not in given:
        return None
    for label in segments:
        if list(map(str, label if isinstance(label, tuple) else [label])) == given["segment"]:
            return label
    raise PanelcredError(
        f"There is no segment {show_some(given['segment'])}. Give --segment once for each --by, "
        f"in the same order. The first segment is {show(segments[0])}."
    )
