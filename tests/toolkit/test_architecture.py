"""What docs/architecture.md promises, where the import contracts cannot check it."""

import ast
import configparser
import re
import subprocess
import sys
from importlib.metadata import packages_distributions
from pathlib import Path

from aftercast import registry
from aftercast.labels.attributes import ATTRIBUTES

ROOT = Path(__file__).parents[2]


def walk_sources(*folders):
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            yield path, node


def read_settings(name):
    settings = configparser.ConfigParser()
    settings.read(ROOT / name)
    return settings


def list_texts(*folders):
    nodes = walk_sources(*folders)
    return [(path, node.value) for path, node in nodes if isinstance(node, ast.Constant)]


def test_the_toolkit_names_no_learner():
    learners = registry.own_names(registry.LEARNERS)
    assert len(learners) >= 3
    assert [path for path, text in list_texts("toolkit") if text in learners] == []


def test_every_attribute_of_ours_is_in_the_list():
    texts = {str(text) for _, text in list_texts("toolkit", "plugins")}
    named = {text for text in texts if re.fullmatch(r"aftercast_\w+", text)}
    assert named == {"aftercast_plugins", "aftercast_status_flag"}  # a package, and a variable
    assert "aftercast_calibrated" in ATTRIBUTES


def test_numerics_run_without_iris():
    modules = read_settings(".importlinter")["importlinter:contract:numerics"]["source_modules"]
    script = f"import sys, {', '.join(modules.split())}; sys.exit('iris' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_every_imported_package_is_declared():
    setup = read_settings("setup.cfg")
    lines = "\n".join(
        [setup["options"]["install_requires"], *setup["options.extras_require"].values()]
    )
    declared = {name.lower().replace("_", "-") for name in re.findall(r"^[\w-]+", lines, re.M)}
    imported = set()
    for _, node in walk_sources("toolkit", "plugins", "tests"):
        if isinstance(node, ast.Import):
            imported |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            imported.add(node.module.partition(".")[0])
    providers = packages_distributions()
    third_party = imported & providers.keys() - {
        "aftercast",
        "aftercast_plugins",
        *sys.stdlib_module_names,
    }
    undeclared = [
        name
        for name in third_party
        if not declared & {provider.lower().replace("_", "-") for provider in providers[name]}
    ]
    assert len(third_party) > 20 and sorted(undeclared) == []


def test_every_package_is_listed_for_the_wheel():
    packages = {
        ".".join(path.parent.relative_to(ROOT).parts[1:])
        for folder in ("toolkit", "plugins")
        for path in (ROOT / folder).rglob("__init__.py")
    }
    assert set(read_settings("setup.cfg")["options"]["packages"].split()) == packages
