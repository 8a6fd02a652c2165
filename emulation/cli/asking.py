"""What the commands that play an event in a lab share."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from qosnet.emulation.lab import client
from qosnet.topologies.text.errors import InputError
from qosnet.topologies.text.units import human_time

_KEY = re.compile(r"([a-z_]+)(\.\d+)?: ")
_ARGUMENTS = ("from", "to", "link", "node", "route")


def option(flag: str, metavar: str, text: str) -> object:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


def argument(metavar: str, text: str) -> object:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


NameOption = Annotated[str | None, option("--name", "LAB", "Which lab, if several are up.")]
RateOption = Annotated[str, option("--rate", "RATE", "Such as 10Mbps.")]
IdOption = Annotated[str | None, option("--id", "ID", "An id of your own choice.")]


def ask(name: str | None, operation: str, **arguments: object) -> Any:
    with in_flags():
        return client.ask(name, operation, **arguments)


@contextmanager
def in_flags() -> Iterator[None]:
    """The scenario's parsers name a key in their errors, where the user typed a flag."""
    try:
        yield
    except InputError as error:
        if not (key := _KEY.match(text := str(error))):
            raise
        flag = "" if key[1] in _ARGUMENTS else f"--{key[1].replace('_', '-')}: "
        raise InputError(flag + text[key.end() :]) from None


def seconds(value: float) -> str:
    return human_time(value * 1e9)
