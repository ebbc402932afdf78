"""Imports point down the list of layers, and no engine imports another."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "gapfill_cli"
LAYERS = ["cli", "report", "repair", "masks", "audio", "engines", "dsp", "limits", "errors"]
SHARED_BY_ENGINES = {"contract", "settings"}
MODULES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.glob("*/**/*.py"))


def imports_of(module):
    for node in ast.walk(ast.parse((PACKAGE / module).read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f"{node.module}.{name.name}".split(".") for name in node.names)
        elif isinstance(node, ast.Import):
            yield from (name.name.split(".") for name in node.names)


@pytest.mark.parametrize("layer", LAYERS[:-2])
def test_a_layer_imports_only_what_lies_below_it(layer):
    for module in (module for module in MODULES if module.parts[0] == layer):
        for package, *inner in imports_of(module):
            if package in ("click", "rich", "tqdm"):
                assert layer == "cli", module
            if package == "gapfill_cli" and layer != "cli":
                assert inner[0] in LAYERS[LAYERS.index(layer) :], module
                if inner[0] == layer == "engines":
                    assert inner[1] in {*SHARED_BY_ENGINES, module.with_suffix("").parts[1]}, module


def test_every_folder_is_a_layer():
    assert {module.parts[0] for module in MODULES} == set(LAYERS[:-2])
