"""Reading a list of a beam test's runs, in TOML."""

import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from vrjax.files.tables.text import MAX_BYTES, decode, read_start

FORMAT_VERSION = 1


def is_list_of_runs(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def read_runs(path: Path, options: Collection[str]) -> list[tuple[Path, dict[str, str]]]:
    """The `file` of each [[run]], from the list's own folder, and its other keys as text.

    Those must be among the `options`. A hyphen in one counts as an underscore.
    """
    try:
        content = tomllib.loads(decode(read_start(path, MAX_BYTES))[0])
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f'{path} is not TOML: {error}. Text needs quotes, as in "2mm".') from None
    if (version := content.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise ValueError(f"{path} has format_version {version!r}, which needs a newer vrjax.")
    runs = content.pop("run", None)
    if not (isinstance(runs, list) and runs and all(isinstance(run, dict) for run in runs)):
        raise ValueError(f"{path} lists no runs. Begin each with a line [[run]].")
    for key in content:
        raise ValueError(f"{path}: {key!r} is in no [[run]]. Give what all share as an option.")
    return [_run(run, path, f"{path}, run {n}", options) for n, run in enumerate(runs, 1)]


def _run(
    table: dict[str, Any], path: Path, where: str, options: Collection[str]
) -> tuple[Path, dict[str, str]]:
    settings = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in ("file", *options):
            known = ", ".join(option.replace("_", "-") for option in options)
            raise ValueError(f"{where}: there is no key {key!r}. A run takes file, {known}.")
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise ValueError(f"{where}: {key} must be text or a number, got {value!r}.")
        settings[name] = str(value)
    if "file" not in settings:
        raise ValueError(f'{where} names no histogram. Add a line such as file = "run.root".')
    return path.expanduser().parent / Path(settings.pop("file")).expanduser(), settings
