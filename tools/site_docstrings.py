"""A Griffe extension that prepares the docstrings for the site's reference."""

import dataclasses
import re
from typing import Any

import griffe

# A doctest begins with a prompt, and runs to the next empty line.
DOCTEST = re.compile(r"^>>> .*?(?=\n\n|\Z)", re.DOTALL | re.MULTILINE)
# Linen adds these fields to every module. They are no settings of a model.
LINEN_FIELDS = ("parent", "name")


class ForTheSite(griffe.Extension):
    """Shows examples as code, and a Linen module's fields as its signature."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Fence each doctest, which Markdown would take for a quotation."""
        if obj.docstring is not None:
            obj.docstring.value = DOCTEST.sub(_fenced, obj.docstring.value)

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        """Add the `__init__` that a base class makes on import, which reading the source cannot find."""
        if "__init__" in cls.members or not cls.bases or not isinstance(cls.parent, griffe.Module):
            return
        imported = griffe.dynamic_import(cls.path)
        if not dataclasses.is_dataclass(imported):
            return
        parameters = [griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)]
        for field in sorted(dataclasses.fields(imported), key=lambda field: bool(field.kw_only)):
            if field.name not in LINEN_FIELDS:
                parameters.append(_parameter(field))
        cls.set_member("__init__", griffe.Function("__init__", parameters=griffe.Parameters(*parameters)))


def _fenced(example: re.Match[str]) -> str:
    return f"```pycon\n{example[0]}\n```"


def _parameter(field: dataclasses.Field[Any]) -> griffe.Parameter:
    kind = griffe.ParameterKind.positional_or_keyword
    if field.kw_only:
        kind = griffe.ParameterKind.keyword_only

    if field.default is dataclasses.MISSING:
        default = None
    elif callable(field.default):
        default = "..."  # a function prints as its address in memory
    else:
        default = repr(field.default)
    return griffe.Parameter(field.name, kind=kind, default=default)
