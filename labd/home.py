"""Where labd keeps its database, logs, reports and default bench file."""

import os
from pathlib import Path

import platformdirs

from labd.errors import LabdError


def home_folder() -> Path:
    """``LABD_HOME``, or the user's data folder; made if missing."""
    folder = Path(os.environ.get("LABD_HOME") or platformdirs.user_data_dir("labd", appauthor=False))
    folder = folder.expanduser().absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise LabdError(f"cannot use {folder} as labd's home: {error.strerror}; set LABD_HOME") from error
    return folder
