"""The gpu-pricer command."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, NoReturn

import typer
from pydantic import ValidationError
from rich.console import Console
from rich.progress import Progress

import gpu_pricer
from api.documents import read_json
from api.tables import plain, response_tables
from gpu_pricer import InputError, limits
from gpu_pricer.settings import settings

SECONDS_BEFORE_PROGRESS = 0.5
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _refuse(messages: list[str]) -> NoReturn:
    for message in messages:
        Console(stderr=True).print(plain(f"Error: {message}"), soft_wrap=True)
    raise typer.Exit(2)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(gpu_pricer.__version__)
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Monte Carlo prices of interest-rate derivatives, with standard errors."""
    try:
        settings()
    except ValidationError as error:
        _refuse([f"GPU_PRICER_{str(fault['loc'][0]).upper()}: {fault['msg']}" for fault in error.errors()])


@app.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on; 0.0.0.0 opens it to the network.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")] = 8000,
) -> None:
    """Run the HTTP service. Its documentation is at /docs."""
    import uvicorn

    uvicorn.run("api.main:app", host=host, port=port)


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Shown on a terminal, once a run has proved long."""
    console, started = Console(stderr=True), time.monotonic()
    bar = Progress(console=console, transient=True)
    task = bar.add_task("Simulating")

    def show(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        if console.is_terminal and time.monotonic() - started > SECONDS_BEFORE_PROGRESS:
            bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


@app.command()
def price(
    file: Annotated[typer.FileBinaryRead, typer.Argument(help="A JSON request, or - for standard input.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the JSON that the service would answer.")] = False,
) -> None:
    """Price the request in a file."""
    try:
        request = read_json(file.read(limits.BODY_BYTES + 1))
        with _progress_bar() as progress:
            response = gpu_pricer.price(request, progress=progress)
    except InputError as error:
        _refuse([str(problem) for problem in error.problems])
    if as_json:
        sys.stdout.buffer.write(response.to_json(indent=2).encode() + b"\n")
        return
    # Wide, so that a narrow terminal wraps a line instead of Rich cutting digits off a price.
    console = Console(width=1000)
    for part in response_tables(response):
        console.print(part)


@app.command()
def models() -> None:
    """List the models, with their parameters and methods."""
    for entry in gpu_pricer.list_models().models:
        fields = ", ".join(name for name in entry.parameters["properties"] if name != "type")
        typer.echo(f"{entry.type}\n  {entry.description}\n  fields: {fields}\n  methods: {', '.join(entry.methods)}")


@app.command()
def backends() -> None:
    """Try each backend here, and say which is used and why any other is not."""
    health = gpu_pricer.health()
    for name in health.backends:
        typer.echo(health.describe(name))
