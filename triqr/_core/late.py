"""Let triqr be imported by a thread that outlives the main one."""

import threading
from importlib import import_module


def allow_late_imports() -> None:
    """Import the standard thread pool, which pandas needs, even once the main thread has ended.

    By then Python refuses the exit handler that the module registers. That handler only waits for
    pools that nobody has closed, and triqr leaves none.
    """
    if not threading.main_thread().is_alive():
        from unittest import mock

        with mock.patch.object(threading, "_register_atexit", create=True):
            import_module("concurrent.futures.thread")
