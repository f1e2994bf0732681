from tests.formats.stored_run import run

__all__ = ["run"]
