"""Writes the lists of docs/reference.md from the commands, the settings and the protos.

Run `make reference`. A setting is described by the first paragraph of its docstring, and one
without a docstring shares that of the next.
"""

import argparse
import ast
import dataclasses
import inspect
import re
import typing
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from string import Formatter

import tomli_w

from alert_service.model.kinds import Kind, Purpose
from edge_agent.config import Config
from onsetwatch import cli
from onsetwatch.detectors.confirmer import features
from onsetwatch.messaging import topics
from onsetwatch.messaging.causes import WORDS
from onsetwatch.runtime.site import Settings
from onsetwatch.v1 import fleet_pb2, tuning_pb2
from tuning_service.commands.options import add_tuning_options
from tuning_service.server.api import rights

PAGE = Path(__file__).parents[1] / "docs/reference.md"


def _names(names: Iterable[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _subcommands(parser: argparse.ArgumentParser) -> dict[str, tuple[argparse.ArgumentParser, str]]:
    """Each with its line of help."""
    return {
        choice.dest: (action.choices[choice.dest], choice.help or "")
        for action in parser._actions
        if isinstance(action, argparse._SubParsersAction)
        for choice in action._choices_actions
    }


def _arguments(parser: argparse.ArgumentParser) -> list[str]:
    """Without those that the page names once for all."""
    actions = [one for one in parser._actions if not {"--help", "--data"} & {*one.option_strings}]
    positional = [str(one.metavar or one.dest).upper() for one in actions if not one.option_strings]
    return positional + [one.option_strings[0] for one in actions if one.option_strings]


def _leaves(name: str, parser: argparse.ArgumentParser, text: str) -> Iterator[tuple[str, str]]:
    """Each command's whole usage, and what it does."""
    if not (inner := _subcommands(parser)):
        yield " ".join([name, *_arguments(parser)]), text
    for word, (child, child_text) in inner.items():
        yield from _leaves(f"{name} {word}", child, child_text)


def commands() -> Iterator[str]:
    add_tuning_options(shared := argparse.ArgumentParser())
    fitting = " ".join(_arguments(shared))
    for name in cli.COMMANDS:
        for usage, text in _leaves(name, *_subcommands(cli.make_parser(name))[name]):
            usage = usage.replace(fitting, "[fitting]")
            if name == "tuning":
                usage = usage.replace(" --server --ca", "")
            yield f"- `{usage}`: {text}."
    yield f"\n`[fitting]` stands for `{fitting}`."


def _docstrings(shape: type) -> dict[str, str]:
    body = ast.parse(inspect.getsource(shape)).body[0].body
    return {
        field.target.id: " ".join(after.value.value.split("\n\n")[0].split())
        for field, after in pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }


def _key(field: dataclasses.Field) -> str:
    if field.default in (dataclasses.MISSING, None, "", ()):
        return f"`{field.name}`"
    return f"`{tomli_w.dumps({field.name: field.default}).strip().replace(' = ', '=', 1)}`"


def settings(shape: type) -> Iterator[str]:
    texts, waiting, sections = _docstrings(shape), [], {}
    for field in dataclasses.fields(shape):
        parts = typing.get_args(field.type)
        if inner := [one for one in (field.type, *parts) if dataclasses.is_dataclass(one)]:
            sections[field.name] = inner[0]
            continue
        waiting.append(_key(field))
        if text := texts.get(field.name):
            if typing.get_origin(field.type) is typing.Literal:
                text += f" One of {_names(parts)}."
            yield f"- {', '.join(waiting)}: {text}"
            waiting = []
    assert not waiting, f"{waiting} of {shape.__name__} need a docstring"
    for name, section in sections.items():
        yield f"\n### `[{name}]`\n"
        yield from settings(section)


def mqtt_topics() -> Iterator[str]:
    for route in vars(topics).values():
        if isinstance(route, topics.Route):
            yield f"- `{route.suffix}`: `{route.message.__name__}`{', retained' * route.retained}"


def causes() -> Iterator[str]:
    by_values = defaultdict(list)
    for code, words in WORDS.items():
        by_values[tuple(name for _, name, _, _ in Formatter().parse(words) if name)].append(code)
    for values, codes in sorted(by_values.items()):
        yield f"- {_names(codes)}" + (f" ({', '.join(values)})" if values else "")


def grpc_methods() -> Iterator[str]:
    for module in (tuning_pb2, fleet_pb2):
        (service,) = module.DESCRIPTOR.services_by_name.values()
        yield f"\n[`{service.name}`](../protos/{module.DESCRIPTOR.name}):\n"
        for right, methods in rights._METHODS.items():
            if own := [one.name for one in service.methods if one.name in methods.split()]:
                yield f"- {right.capitalize()}: {_names(own)}"


def webhooks() -> Iterator[str]:
    yield f"- `kind`: {_names(Kind)}"
    yield f"- `purpose`: {_names(Purpose)}"


def _last_migration(package: str) -> int:
    folder = Path(import_module(f"{package}.storage.migrations").__file__).parent
    return max(int(path.stem[1:]) for path in folder.glob("v*.py"))


def formats() -> Iterator[str]:
    alert, tuning = map(_last_migration, ("alert_service", "tuning_service.server"))
    yield f"- The databases are at `alert_schema_version` {alert} and"
    yield f"  `tuning_schema_version` {tuning}. Earlier ones are migrated."
    yield f"- The confirmer's `feature_version` is {features.VERSION}. Earlier ones still run."


_LISTS: dict[str, Callable[[], Iterator[str]]] = {
    "commands": commands,
    "site": lambda: settings(Settings),
    "device": lambda: settings(Config),
    "topics": mqtt_topics,
    "causes": causes,
    "grpc": grpc_methods,
    "webhooks": webhooks,
    "formats": formats,
}


def up_to_date(page: str) -> str:
    for name, lines in _LISTS.items():
        found = re.search(rf"(?s)<!--{name}-->\n(.*?)<!--end-->", page)
        assert found, f"the page has no <!--{name}-->"
        page = page[: found.start(1)] + "\n".join(lines()).strip() + "\n" + page[found.end(1) :]
    return page


if __name__ == "__main__":
    PAGE.write_text(up_to_date(PAGE.read_text()))
