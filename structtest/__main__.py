"""The command's entry point."""

import atexit
import gc


def main() -> None:
    # Sweeping the libraries' objects while they load, and again at exit, is a fifth of a small job.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    from structtest.cli import app

    app.main()


if __name__ == "__main__":
    main()
