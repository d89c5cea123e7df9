"""Reading and rewriting saved files by docs/data/format.md alone."""

import hashlib
import json

import panelcred as pc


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
