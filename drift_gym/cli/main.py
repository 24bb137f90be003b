"""The entry point: it gathers the commands, and turns an error into one line and a status."""

import io
import sys
import warnings

import click

import drift_gym
from drift_gym.cli.experiments import compare, run
from drift_gym.cli.lab import diagnose, tune, worst_case
from drift_gym.cli.logs import advise, replay
from drift_gym.cli.output import FAILED, INTERRUPTED, MISTAKE
from drift_gym.cli.tools import compile_live, list_all, show
from drift_gym.cli.training import collect, train

_MISTAKES = TypeError, ValueError, FileExistsError, NotADirectoryError, PermissionError
_RESUMES = "whatever had finished is kept, and the same command resumes"


@click.group(
    commands=[
        compare,
        run,
        tune,
        diagnose,
        worst_case,
        collect,
        train,
        advise,
        replay,
        list_all,
        show,
        compile_live,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(drift_gym.__version__, prog_name="drift-gym")
def cli() -> None:
    """Compare bandit agents on problems that drift."""


def main(arguments: list[str] | None = None) -> None:
    """A user's mistake is one line and status 2; a failed agent or a full disk is status 1."""

    def stop(status: int, message: object) -> None:
        click.echo(f"error: {' '.join(str(message).split())}", err=True)
        sys.exit(status)

    if isinstance(sys.stdout, io.TextIOWrapper):  # the encoding may lack θ, or a user's text
        sys.stdout.reconfigure(errors="replace")
    notes: list[str] = []
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: notes.extend(
            getattr(message, "notes", None) or [str(message)]
        )
        try:
            sys.exit(cli.main(arguments, "drift-gym", standalone_mode=False, obj=notes) or 0)
        except click.exceptions.NoArgsIsHelpError as error:
            click.echo(error.format_message())
        except click.NoSuchOption as error:
            stop(MISTAKE, f"{error.format_message()} Environment arguments go in --set KEY=VALUE.")
        except click.ClickException as error:
            stop(MISTAKE, error.format_message())
        except _MISTAKES as error:
            stop(MISTAKE, error)
        except (OSError, MemoryError) as error:
            stop(FAILED, f"{str(error) or 'out of memory'}; {_RESUMES}")
        except click.Abort as error:
            if isinstance(error.__cause__, EOFError):  # click turns any EOFError into Abort
                stop(FAILED, f"a file ended too early: {error.__cause__}")
            stop(INTERRUPTED, f"interrupted; {_RESUMES}")
