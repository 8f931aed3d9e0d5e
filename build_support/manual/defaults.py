"""For mkdocstrings: show a default as `alpha=0.5`, and not by the name of its constant."""

from __future__ import annotations

import ast
import contextlib
from typing import Any

import griffe


class DefaultValues(griffe.Extension):  # type: ignore[misc]
    def on_attribute(self, *, attr: griffe.Attribute, **details: Any) -> None:
        """What `__init__` assigns is no default, and tells only of the implementation."""
        if "instance-attribute" in attr.labels and "class-attribute" not in attr.labels:
            attr.value = None

    def on_function(self, *, func: griffe.Function, **details: Any) -> None:
        for parameter in func.parameters:
            if isinstance(parameter.default, griffe.ExprName | griffe.ExprAttribute):
                # The name stays if it is another package's, or stands for no plain value.
                with contextlib.suppress(KeyError, AttributeError, ValueError, SyntaxError):
                    constant = func.modules_collection[parameter.default.canonical_path]
                    parameter.default = repr(ast.literal_eval(str(constant.value)))
