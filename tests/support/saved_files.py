"""The samples of saved files, and ways to rewrite one by docs/data/format.md alone."""

import copy
import hashlib
import json
import math
from pathlib import Path

import panelcred as pc
from support import saved_data, saved_pricing, saved_reserving

FIXTURES = Path(__file__).parents[1] / "storage" / "fixtures" / "v1"
_SAMPLE_MODULES = [saved_data, saved_pricing, saved_reserving]
SAMPLE_NAMES = [name for module in _SAMPLE_MODULES for name in module.SAMPLES]


def content_of(path):
    return json.loads(path.read_bytes())["content"]


def write_content(content, path, **head):
    """Write any content under a valid checksum."""
    compact = json.dumps(content, ensure_ascii=False, separators=(",", ":"))
    document = {
        "format": "panelcred",
        "format_version": 1,
        "saved_with": pc.__version__,
        "checksum": f"sha256:{hashlib.sha256(compact.encode()).hexdigest()}",
        "content": content,
    }
    path.write_text(json.dumps(document | head), encoding="utf-8")


def reloaded(saved, path):
    """Save and load, and check that saving again gives the same file."""
    pc.save(saved, path)
    first, loaded = path.read_bytes(), pc.load(path)
    pc.save(loaded, path)
    assert path.read_bytes() == first
    return loaded


def sample_of(name):
    """Give the builder of a fixture, and the function that gives its figures."""
    [module] = [one for one in _SAMPLE_MODULES if name in one.SAMPLES]
    return module.SAMPLES[name], module.figures


def figures_of(name, saved):
    """Give a sample's figures as strict JSON holds them."""
    return {
        key: [float(x) if math.isfinite(x) else str(float(x)) for x in values]
        for key, values in sample_of(name)[1](saved).items()
    }


def places_in(content):
    """List the container and the key of every part of some JSON, but few of any long list."""
    keys = content if isinstance(content, dict) else range(min(len(content), 3))
    for key in keys:
        yield content, key
        if isinstance(content[key], dict | list):
            yield from places_in(content[key])


NONSENSE = [None, True, -1, 0, 2, 10**12, 10**30, 0.5, "", "x", [], [[]], [None], {}, {"type": "x"}]


def spoil(content, rng):
    """Change one part of some content: to nonsense, to another part, or by taking it out."""
    places = list(places_in(content))
    (holder, key), (other, other_key) = rng.choice(places), rng.choice(places)
    match rng.randrange(5):
        case 0:
            del holder[key]
        case 1:
            holder[key] = copy.deepcopy(other[other_key])
        case 2 if isinstance(holder, list):
            holder.append(copy.deepcopy(holder[key]))
        case _:
            holder[key] = copy.deepcopy(rng.choice(NONSENSE))
