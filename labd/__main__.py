"""The process behind ``labd`` and ``python -m labd``."""

import atexit
import gc

ALLOCATIONS_PER_COLLECTION = 20_000


def start() -> None:
    # Collecting garbage during the imports, and again on the way out, is a third of a quick command's time.
    gc.set_threshold(ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)

    from labd.cli import main

    main()


if __name__ == "__main__":
    start()
