"""The shape of the package: its layers, no import circles, small folders, and real interfaces."""

import ast
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "panelcred"
MAY_IMPORT = {
    "core": set(),
    "glm": {"core"},
    "triangle": {"core"},
    "panel": {"core"},
    "risk": {"core"},
    "mixed": {"core", "glm"},
    "credibility": {"core", "glm", "mixed"},
    "rating": {"core", "glm", "mixed"},
    "validation": {"core", "glm", "mixed", "credibility", "rating"},
    "reserving": {"core", "glm", "mixed", "triangle"},
    "io": {"core", "triangle"},
    "datasets": {"core", "triangle"},
}
MAY_IMPORT["storage"] = set(MAY_IMPORT) - {"io", "datasets", "validation"}
MAY_IMPORT["cli"] = {*MAY_IMPORT, "everything"}
MOST_FILES = 25
MOST_PRIVATE_READS = 10


def module_name(path):
    parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


MODULES = {
    module_name(path): ast.parse(path.read_text(encoding="utf-8"))
    # A package's stub holds its imports, so it comes later and takes the place of __init__.py.
    for path in (*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyi"))
}


def imported(tree, modules=MODULES):
    """Name the modules of the package that a module imports, at any depth of its code."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in modules else node.module for name in names}
        elif isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
    return found & set(modules)


def circle(modules):
    """Give the modules of one import circle, or none."""
    try:
        TopologicalSorter(
            {name: imported(tree, modules) for name, tree in modules.items()}
        ).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def private_reads(tree):
    """List the private names that a module reads from other objects, and does not itself define."""
    own, read = {"_asdict", "_fields", "_replace"}, []  # these are public in a named tuple
    for node in ast.walk(tree):
        match node:
            case (
                ast.FunctionDef(name=name)
                | ast.AnnAssign(target=ast.Name(id=name))
                | ast.Attribute(attr=name, ctx=ast.Store())
            ):
                own.add(name)
            case ast.Attribute(
                value=ast.Name(id="self" | "cls") | ast.Call(func=ast.Name(id="super"))
            ):
                pass
            case ast.Attribute(attr=name):
                read.append(name)
            case ast.ImportFrom(names=names, module=module) if module != "panelcred":
                read += [alias.name for alias in names]
    return [name for name in read if name[0] == "_" and name[:2] != "__" and name not in own]


def part_of(module):
    return f"{module}.everything".split(".")[1]


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_imports_run_one_way(part):
    modules = [name for name in MODULES if part_of(name) == part]
    assert modules
    for name in modules:
        assert set(map(part_of, imported(MODULES[name]))) <= {part, *MAY_IMPORT[part]}, name


def test_every_folder_has_a_rule():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(MAY_IMPORT)


def test_no_imports_run_in_a_circle():
    assert circle(MODULES) == []


def test_a_circle_is_seen_through_functions_and_type_checking():
    sources = {
        "p.a": "def f():\n    from p import b",
        "p.b": "if TYPE_CHECKING:\n    from p.c import C",
        "p.c": "import p.a",
        "p.d": "import p.a",
    }
    modules = {name: ast.parse(source) for name, source in sources.items()}
    assert set(circle(modules)) == {"p.a", "p.b", "p.c"}


def test_no_module_imports_a_name_through_a_stub():
    """That takes the lock in `core/lazy.py` during an import, and two threads could hang."""
    stubs = {
        module_name(stub)
        for stub in PACKAGE.rglob("*.pyi")
        if "is_internal=True" not in stub.with_suffix(".py").read_text(encoding="utf-8")
    }
    for name, tree in MODULES.items():
        assert not imported(tree) & stubs or name.startswith("panelcred.cli") or name in stubs, name


def test_no_package_imports_its_own_modules_as_it_loads():
    """Threads that entered it by different modules, as in unpickling, would deadlock."""
    for path in PACKAGE.rglob("__init__.py"):
        name, body = module_name(path), ast.parse(path.read_text(encoding="utf-8")).body
        homes = [line.module for line in body if isinstance(line, ast.ImportFrom)]
        own = [home for home in homes if home.startswith(f"{name}.")]
        assert not own or name in ("panelcred", "panelcred.cli"), name


def test_no_folder_is_crowded():
    files = Counter(path.parent for path in PACKAGE.rglob("*.py"))
    assert [folder for folder, number in files.items() if number > MOST_FILES] == []


def test_modules_seldom_read_private_names_of_others():
    reads = Counter((name, read) for name, tree in MODULES.items() for read in private_reads(tree))
    assert reads.total() <= MOST_PRIVATE_READS, reads


def test_only_reads_of_what_another_module_keeps_private_are_counted():
    source = "from p.b import _f\nclass A:\n    _own: int\nself._x, a._own, a._y, a.z, a.__doc__"
    assert private_reads(ast.parse(source)) == ["_f", "_y"]
