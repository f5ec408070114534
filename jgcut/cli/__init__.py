"""The command line. Commands import the library as they run, so that --help answers at once."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence

import click

from jgcut.base.exceptions import InputError, InputWarning, RunError, noting
from jgcut.base.machine import OBJECTS_TO_COLLECT, ONE_THREAD
from jgcut.base.paths import compilation_cache, forgot_damaged_program
from jgcut.cli import results, runs, tools


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="jgcut")
def jgcut() -> None:
    """Probabilistic inversion of cross-hole travel times, with training images and graph cuts.

    New here? Try: jgcut demo
    """


for command in (*runs.COMMANDS, *results.COMMANDS, *tools.COMMANDS):
    jgcut.add_command(command)


def _show(message: Warning | str, *_: object, **__: object) -> None:
    if not forgot_damaged_program(message):
        click.echo(f"Note: {message}", err=True)


def execute(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    with warnings.catch_warnings(), noting():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = _show
        try:
            jgcut.main(arguments, "jgcut", standalone_mode=False)
        except click.ClickException as error:
            error.show()
            return 2
        except (InputError, RunError) as error:
            click.echo(f"Error: {error}", err=True)
            return 2 if isinstance(error, InputError) else 1
        except OSError as error:
            click.echo(f"Error: {error}. Check the path, its permissions and free space.", err=True)
            return 2
        except UnicodeEncodeError as error:
            click.echo(
                f"Error: this system's encoding, {error.encoding}, cannot hold {error.object!a}. "
                "Set PYTHONUTF8=1, or use a plain name.",
                err=True,
            )
            return 2
        except MemoryError:
            click.echo("Error: out of memory. Use a smaller file, model or --chains.", err=True)
            return 1
        except click.Abort as error:
            click.echo(str(error.__cause__ or "") or "Stopped.", err=True)
            return 130
    return 0


def main() -> None:
    os.environ.update(
        compilation_cache() | ONE_THREAD | dict(os.environ)
    )  # Before JAX is imported.
    gc.set_threshold(OBJECTS_TO_COLLECT)
    status = execute()
    gc.freeze()  # Or Python would search all that it has imported for garbage as it ends.
    if status == 1:  # JAX's own exit would wait for a process that is gone.
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
