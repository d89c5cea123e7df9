"""Prices a row from a file's JSON by docs/data/format_pricing.md, with nothing of panelcred."""

import math

import numpy as np


def array(stored):
    return np.array(stored["values"], dtype=float).reshape(stored["shape"])


def matrix(stored, width):
    if "row_starts" not in stored:
        return array(stored)
    lengths = np.diff(stored["row_starts"]["values"])
    dense, rows = np.zeros((len(lengths), width)), np.arange(len(lengths)).repeat(lengths)
    dense[rows, stored["columns"]["values"]] = stored["entries"]["values"]
    return dense


def inverse(precision):
    upper = matrix(precision, len(precision["row_starts"]["values"]) - 1)
    return np.linalg.inv(upper + np.triu(upper, 1).T)


def terms(design, row):
    """Evaluate a design whose factors are columns, or C() of them."""

    def columns(entry):
        factor, contrasts = design["factors"][entry["factor"]], entry["contrasts"]
        value = row[factor["code"].removeprefix("C(").removesuffix(")")]
        if contrasts is None:
            return [value]
        return array(contrasts["indicates"]) == factor["levels"].index(value)

    found = []
    for part in (part for term in design["terms"] for part in term["parts"]):
        products = np.ones(1)
        for entry in part:
            products = np.kron(columns(entry), products)
        found += list(products)
    return np.delete(found, design["dropped"]["columns"]["values"] if design["dropped"] else [])


def slot(table, fitted, row):
    index = table["index"]
    levels = index.get("levels", [index])
    codes = index["codes"] if "codes" in index else [range(len(index["values"]))]
    labels = zip(*([one["values"][at] for at in own] for one, own in zip(levels, codes)))  # noqa: B905
    units = [label for label, has in zip(labels, fitted["values"], strict=True) if has]
    own = tuple(row[one["name"]] for one in levels)
    return units.index(own) if own in units else len(units)


def column(table, name):
    return table["data"][table["columns"]["values"].index(name)]["values"]


def spread(z, at, grouping):
    """Lay out a row's terms by term and slot."""
    return np.kron(z, np.eye(sum(grouping["fitted"]["values"]) + 1)[at])


def less_carried(past, row, g, u, z):
    """Give what a supplied within covariance adds to a premium, and the terms that are left."""
    later = past["periods"]["values"][-len(past["carried"]) :]
    one, c = past["carried"][later.index(row[past["time"]])], row["exposure"] ** -0.5
    fixed, random = matrix(one["fixed_terms"], len(u)), array(one["random_terms"])
    return c * array(one["responses"])[g], u - c * fixed[g], z - c * random[g]


def credibility(model, row, node=None):
    """Give the premium and its rmse, at the fitted variances or at a node."""
    node, lead = node or model, model["leading_grouping"]
    predictor, groupings, parts = node["predictor"], model["groupings"], []
    for one in [groupings[lead], *groupings[:lead], *groupings[lead + 1 :]]:
        z = np.concatenate([terms(design or model["design"], row) for design in one["designs"]])
        parts.append((z, slot(one["premiums"], one["fitted"], row), one))
    (z, g, _), x = parts[0], terms(model["design"], row)
    u, premium = np.concatenate([*(spread(*part) for part in parts[1:]), x]), 0.0
    if "carried" in (past := model["autocorrelation"] or {}):
        premium, u, z = less_carried(past, row, g, u, z)
    elif past and g < len(times := array(past["last_times"])):
        steps = (row[past["time"]] - times[g]) / past["step"]
        c = node["rho"] ** steps * np.sqrt(array(past["last_weights"])[g] / row["exposure"])
        u = u - c * matrix(past["last_fixed_terms"], len(u))[g]
        z = z - c * array(past["last_random_terms"])[g]
        premium = c * array(past["last_responses"])[g]
    effects, *others = (array(one["effects"]) for one in predictor["groupings"])
    premium += z @ effects[:, g] + u @ np.concatenate([*others, array(predictor["params"])], None)

    def fall(coupling, width):
        return z @ [matrix(of_term, width)[g] for of_term in coupling]

    square = np.sum((z @ array(predictor["error_roots"])[..., g]) ** 2)
    if others:
        root = array(predictor["shared_root"])
        square += np.sum((u @ root - fall(predictor["shared_coupling"], None)) ** 2)
        if further := predictor["further_errors"]:
            covariance = inverse(further["precision"])
            width = len(covariance)
            v = u @ matrix(further["loading"], width) - fall(further["coupling"], width)
            square += v @ covariance @ v
    else:
        root = array(predictor["params_cov_root"])
        square += np.sum(((u - fall(predictor["coupling"], len(u))) @ root) ** 2)
    if drift := model["drift"]:
        own, load = node, model["excess"]["load"]
        if node is model:
            own, premium = drift, z @ effects[:, g] + x @ array(drift["params_before_load"])
        premium, f = premium + load, premium if drift["proportional"] else 1
        growth = own["risk_drift_variance"] + own["collective_drift_variance"] * f**2
        square += (row[groupings[0]["time"]] - drift["last_period"]) * growth
    return premium, math.sqrt(square + (model["excess"] or {}).get("load_variance", 0))


def from_reduced_rows(model, row, node):
    """Give the premium and its rmse at a node that has no predictor."""
    rows, [grouping] = model["variance_nodes"]["reduced_rows"], model["groupings"]
    g = slot(grouping["premiums"], grouping["fitted"], row)
    x, z = (terms(one or model["design"], row) for one in (model["design"], *grouping["designs"]))
    past = model["autocorrelation"]
    carried, x, z = less_carried(past, row, g, x, z) if past else (0, x, z)
    u, own_x, y = (np.insert(array(rows[name]), 0, 0, axis=-1) for name in "zxy")
    u, own_x, y = (one[..., (g + 1) % one.shape[-1]] for one in (u, own_x, y))
    params, root = array(node["params"]), array(node["relative_between_root"])
    a, identity = root @ root.T, np.eye(len(z))
    m = a @ u.T @ np.linalg.inv(identity + u @ a @ u.T)
    premium = carried + x @ params + z @ m @ (y - own_x @ (params - array(rows["origin"])))
    shared = np.sum(((x - z @ m @ own_x) @ array(node["params_cov_root"])) ** 2)
    return premium, math.sqrt(shared + node["within_variance"] * z @ (identity - m @ u) @ a @ z)


def rating(model, row):
    """Give the mean and its standard error for a unit of exposure, under a log link."""
    x, root = terms(model["design"], row), array(model["params_cov_root"])
    mean, groupings = math.exp(x @ array(model["params"])), model["groupings"]
    slots = [slot(one["levels"], one["fitted"], row) for one in groupings]
    if ohlsson := model["ohlsson"]:
        table, [g] = groupings[0]["levels"], slots
        u, z = [*column(table, "relativity"), 1][g], [*column(table, "z"), 0][g]
        x = x - z * [*array(ohlsson["mean_design_rows"]), 0][g]
        own = ohlsson["between_variance"] * (1 - z) * u ** (model["family"]["variance_power"] - 2)
        return mean * u, mean * u * math.sqrt(np.sum((x @ root) ** 2) + own)
    if not (effects := model["random_effects"]):
        return mean, mean * np.linalg.norm(x @ root)

    zs, in_basis = [], []
    for one in effects["groupings"]:
        zs.append(np.concatenate([terms(design, row) for design in one["designs"]] or [[1]]))
        in_basis.append(zs[-1] @ np.linalg.inv(array(one["basis"])))

    def placed(zs):
        return np.concatenate(list(map(spread, zs, slots, groupings)))

    def variance(zs, covariance):
        r = placed([z @ array(one) for z, one in zip(zs, covariance["roots"], strict=True)])
        return r @ inverse(covariance["precision"]) @ r

    posterior, intervals = effects["posterior"], effects["intervals"]
    if posterior["form"] == "exact":
        mean *= array(posterior["mean_exp"])[slots[0]]
        own = array(posterior["variances"])[slots[0]]
    else:
        centre = placed(in_basis) @ array(posterior["means"])
        mean *= math.exp(centre + variance(in_basis, posterior["covariance"]) / 2)
        own = variance(zs, intervals["covariance"])
    added = np.sum((x @ root - array(intervals["coupling"]) @ placed(zs)) ** 2)
    return mean, mean * math.sqrt(math.expm1(own + added))


def tariff(model, row):
    """Give the premium for a unit of exposure."""
    rate = model["base_rate"]
    for role in "frequency", "severity":
        own = model[role]
        linear = terms(own["design"], row) * array(own["tariff_params"])
        for part in filter(None, (factor[role] for factor in model["factors"])):
            if "columns" in part:
                rate *= math.exp(sum(linear[slice(*pair)].sum() for pair in part["columns"]))
            else:
                [one] = own["groupings"]
                rate *= [*array(part["relativities"]), 1][slot(one["levels"], one["fitted"], row)]
            rate /= part["at_base"]
    return rate
