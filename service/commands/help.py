"""`--help` in a user's words. Left alone, typer shows each value's Python type, such as `<list[Path]>`."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

_WORDS = {"int": "N", "float": "NUMBER", "path": "PATH", "str": "TEXT"}


def _in_plain_words(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if hasattr(parameter, "display_type"):  # older versions of typer show no types
            parameter.display_type_rich = lambda ctx, parameter=parameter: _value_of(parameter, ctx)
    return parameters


def _value_of(parameter: Any, ctx: Any) -> str | None:
    """What follows an option. A flag has nothing, and an argument's name says what it is."""
    if parameter.param_type_name == "argument" or parameter.is_flag:
        return None
    kind: str = parameter.display_type(ctx).strip("<>").removeprefix("list[").removesuffix("]").removesuffix(" range")
    return parameter.metavar or _WORDS.get(kind.lower(), kind)


class Verb(TyperCommand):
    """One verb of `gridjac`."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _in_plain_words(super().get_params(ctx))


class Verbs(TyperGroup):
    """The `gridjac` command itself."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _in_plain_words(super().get_params(ctx))
