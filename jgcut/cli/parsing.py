"""From typed text, or a settings file, to the values of options."""

import itertools
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from jgcut.base.exceptions import InputError

FILE = click.Path(path_type=Path)
PARTS = "anisotropy", "noise_scale", "heavy_tails", "time_zero", "static", "drift"  # Of the error.


class Parsed(click.ParamType):
    """Text that `parse` turns into a value, shown in help and errors by its `form`."""

    def __init__(self, form: str, parse: Callable[[str], Any]) -> None:
        self.name, self.parse = form, parse

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        try:
            return self.parse(value) if isinstance(value, str) else value
        except ValueError:
            self.fail(f"expected {self.name}, with decimal points, not {value!r}.", param, ctx)


def numbers(form: str, kind: type = float) -> Parsed:
    return Parsed(form, lambda text: tuple(kind(part) for part in text.split(",")))


def number_or_range(text: str) -> float | tuple[float, float]:
    if ".." not in text:
        return float(text)
    low, high = text.split("..")
    return float(low), float(high)


def parse_velocity(text: str) -> Any:
    if "=" not in text:
        low, high = text.split("..")
        return float(low), float(high)
    pairs = [part.split("=") for part in text.split(",")]
    table = {float(code): number_or_range(value) for code, value in pairs}
    if len(table) < len(pairs):
        raise InputError("--velocity names a facies code twice. Give each one velocity.")
    return table


def parse_conductivity(text: str) -> Any:
    if "=" not in text:
        return text
    pairs = [part.split("=") for part in text.split(",")]
    if len(table := {float(code): float(value) for code, value in pairs}) < len(pairs):
        raise InputError("--conductivity names a facies code twice. Give each one value.")
    return table


def parse_codes(text: str) -> dict[str, float]:
    return {name: float(code) for name, code in (part.split("=") for part in text.split(","))}


def parse_distance_or_file(text: str) -> float | Path:
    try:
        return float(text)
    except ValueError:
        return Path(text)


class Group:
    """A decorator that adds options, and can take their values back out of a command's."""

    def __init__(self, *options: click.Option) -> None:
        self.options = options

    def __call__(self, command: click.Command) -> click.Command:
        command.params.extend(self.options)
        return command

    def take(self, values: dict[str, Any]) -> dict[str, Any]:
        return {str(option.name): values.pop(str(option.name)) for option in self.options}


class OptionalNumbers(click.Command):
    """A flag that may take a number leaves alone a file's name that follows it."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        options = (each for each in self.params if isinstance(each, click.Option))
        bare = {each.opts[0]: each.flag_value for each in options if each.name in PARTS[:3]}
        return super().parse_args(
            ctx,
            [
                f"{word}={bare[word]}"
                if word in bare and isinstance(parse_distance_or_file(following), Path)
                else word
                for word, following in itertools.zip_longest(args, args[1:], fillvalue="")
            ],
        )


def option(flag: str, kind: Any, text: str, **more: Any) -> click.Option:
    if kind is bool:
        return click.Option([flag], is_flag=True, help=text)
    return click.Option(
        [flag], type=kind, help=text, show_default=bool(more.get("default")), **more
    )


def load_config(ctx: click.Context, _: click.Parameter, path: Path | None) -> None:
    if path is None:
        return
    from jgcut.io.files import decoded, reading

    known = {param.name: param for param in ctx.command.params if param.expose_value}
    with reading(path):
        try:
            content = tomllib.loads(decoded(path))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"this is not valid TOML: {error}. Correct that line.") from None
        except RecursionError:
            raise InputError("its lists or tables are nested too deeply. Flatten them.") from None
        ctx.default_map = {}
        for key, value in content.items():
            if (name := key.replace("-", "_")) not in known:
                names = ", ".join(str(name).replace("_", "-") for name in known)
                raise InputError(f"`jgcut {ctx.info_name}` has no setting {key!r}. It has {names}.")
            if _is_nested(value, 2):
                raise InputError(f"the setting {key!r} is nested too deeply. Flatten it.")
            if value is False and not getattr(known[name], "is_flag", False):
                if name not in PARTS:
                    continue
                value = 0
            if value is True and not getattr(known[name], "is_flag", True):
                value = getattr(known[name], "flag_value", value)
            if known[name].multiple or known[name].nargs == -1:
                ctx.default_map[name] = [
                    str(n if name == "holes" and _is_distance(n) else path.parent / str(n))
                    for n in (value if isinstance(value, list) else [value])
                ]
                continue
            if isinstance(value, dict):
                value = [f"{code}={_join(each, '..')}" for code, each in value.items()]
            text = _join(
                value, ".." if name in ("velocity", "phi") and "=" not in str(value) else ","
            )
            is_path = known[name].type is FILE or (name == "surface" and not _is_distance(text))
            is_path &= text not in ("none", "depth")
            ctx.default_map[name] = str(path.parent / text) if is_path else text


def _is_nested(value: Any, levels: int) -> bool:
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return any(not levels or _is_nested(part, levels - 1) for part in parts)


def _is_distance(value: Any) -> bool:
    return isinstance(parse_distance_or_file(str(value)), float)


def _join(value: Any, separator: str) -> str:
    return separator.join(map(str, value)) if isinstance(value, list) else str(value)


def fresh_path(stem: str, suffix: str = "") -> Path:
    """`stem`, or `stem`-2 and so on if that is taken."""
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(path for name in names if not (path := Path(name + suffix)).exists())
