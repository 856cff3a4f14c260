"""The `cache` commands."""

from typing import Annotated

import typer

from wordpath.base.cache import cache_root
from wordpath.cli import console

cache = typer.Typer(help="Show and clean the cache of models and graphs.", no_args_is_help=True)


@cache.command("list")
def list_() -> None:
    """Show what the cache holds, with the size of each entry."""
    from wordpath.engine.inventory import entries

    sizes = {entry: entry.size_bytes for entry in entries()}
    width = max((len(entry.name) for entry in sizes), default=0)
    for entry, size in sizes.items():
        about = (entry.model_name or entry.kind) + f", {entry.waste}" * bool(entry.waste)
        console.output(f"{_megabytes(size):>10}  {entry.name:{width}}  {about}\n")
    console.output(f"{_megabytes(sum(sizes.values())):>10}  in all, in {cache_root()}\n")
    if waste := sum(size for entry, size in sizes.items() if entry.waste):
        console.note(f"`wordpath cache clean` would free {_megabytes(waste)}.")


@cache.command()
def clean(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            help="Remove these entries. Name each as `wordpath cache list` does, or a model by its "
            "name on the hub.",
            metavar="[NAME]...",
        ),
    ] = None,
) -> None:
    """Remove the named entries, or else those that are damaged or have been replaced."""
    from wordpath.engine.inventory import entries, named, remove

    chosen = named(names, entries()) if names else [entry for entry in entries() if entry.waste]
    for entry in chosen:
        size = _megabytes(entry.size_bytes)
        remove(entry)
        console.note(f"Removed {entry.name}: {size}.")
    if not chosen:
        console.note("Nothing is damaged or replaced. To remove more, name it.")


def _megabytes(size_bytes: int) -> str:
    return f"{size_bytes / 1e6:,.1f} MB"
