"""The command's entry point."""

import atexit
import gc
import sys


def main() -> None:
    """Run the command. Ctrl-C ends it quietly, with the shell's usual status for that."""
    # Sweeping the libraries' objects while they load, and again at exit, is a fifth of a small job.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)

    try:
        from structtest.cli import app

        app.main()
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
