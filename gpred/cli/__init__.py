"""The gpred command."""

import gc
import sys


def main() -> None:
    gc.set_threshold(100_000)  # Imports make many objects and no garbage.
    from gpred.errors import GpredError
    from gpred.study.steps.running import run_step, show_warnings

    show_warnings()
    try:
        if sys.argv[1:2] == ["step"] and len(sys.argv) > 2:
            import json

            from gpred.study import trust

            trust.grant("--trust-config" in sys.argv[3:])
            # Every job comes this way, so it skips Typer's start.
            run_step(json.loads(sys.argv[2]) | {"share": "shared" in sys.argv[3:]})
        else:
            from gpred.cli.commands import app

            app(prog_name="gpred")
    except GpredError as error:
        sys.exit(f"Error: {error}")
    except MemoryError:
        sys.exit("Error: the memory ran out. gpred check shows what a study needs.")
    finally:
        gc.freeze()  # Nor need they be searched for any as the process ends.
