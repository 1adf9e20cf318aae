"""A flag for each lever, on any command that takes a scenario."""

import re
from inspect import Parameter, Signature
from typing import Any

import typer
from typer.core import TyperCommand

from flagfall.errors import UsageError


class WithLevers(TyperCommand):
    """Adds the flags when its parameters are first asked for, so that ``flagfall --help`` need not load the levers."""

    _params: list[Any]
    _has_levers: bool

    @property
    def params(self) -> list[Any]:
        if not self._has_levers:
            self._params, self._has_levers = [*self._params, *_options()], True
        return self._params

    @params.setter
    def params(self, own: list[Any]) -> None:
        self._params, self._has_levers = own, False


def given(context: typer.Context) -> dict[str, Any]:
    """The levers on the command line, by their keys."""
    return dict(context.meta.get(__name__, {}))


def _options() -> list[Any]:
    """An option for each lever. Typer derives options from a function's signature, so this builds such a function."""
    from flagfall.study.sections.scenarios import Scenario, lever_type, levers

    parameters = []
    for name, lever in levers().items():
        kind: Any = lever_type(name)
        flag, metavar = "--" + name.replace("_", "-"), lever.metavar or None
        text = " ".join(str(Scenario.model_fields[name].description).split())
        if kind is tuple:
            kind, flag = list[str], flag.removesuffix("s")
            metavar, text = "KEY=VALUE,...", f"{text} Such as {lever.metavar}. Repeatable."
        option = typer.Option(None, flag, metavar=metavar, help=text, callback=_keep, expose_value=False)
        parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=option, annotation=kind | None))

    def command() -> None: ...

    vars(command)["__signature__"] = Signature(parameters)
    holder = typer.Typer(add_completion=False)
    holder.command()(command)
    return list(typer.main.get_command(holder).params)


def _keep(context: typer.Context, option: typer.CallbackParam, value: Any) -> None:
    if isinstance(value, list | tuple):
        value = [_keys(option.opts[0], text) for text in value] or None
    if value is not None and value is not False:
        context.meta.setdefault(__name__, {})[option.name] = value


def _keys(option: str, text: str) -> dict[str, Any]:
    """Parses KEY=VALUE,... A value may hold a comma, unless ``key=`` follows. ``zone`` and ``weekday`` may repeat."""
    keys: dict[str, Any] = {}
    for part in re.split(r",(?=\s*\w+\s*=)", text):
        key, equals, value = (word.strip() for word in part.partition("="))
        if not equals:
            raise UsageError(f"{option} {text}: write KEY=VALUE pairs between commas. `--help` has an example.")
        if (plural := key.removesuffix("s") + "s") in ("zones", "weekdays"):
            keys.setdefault(plural, []).append(value)
        else:
            keys[key] = value
    return keys
