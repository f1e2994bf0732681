"""A folder of files travels through labd as one ZIP archive, so that it is a source as any file is."""

import io
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from labd.errors import InputError
from labd.userfiles import MAX_FILE_BYTES, read_bytes

MOST_FILES = 1000
_OF_A_WORKBOOK = {"[Content_Types].xml", "content.xml"}


def read_file_or_folder(path: Path) -> bytes:
    if not path.is_dir():
        return read_bytes(path)
    try:
        paths = [each for each in path.iterdir() if each.is_file() and _counts(each.name)]
        _check_size([each.stat().st_size for each in paths], str(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    return packed((each.name, read_bytes(each)) for each in paths)


def packed(files: Iterable[tuple[str, bytes]]) -> bytes:
    """Return an archive of named files. The same files always give the same bytes."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, each in sorted(files):
            member = zipfile.ZipInfo(name.encode(errors="replace").decode())
            member.create_system = 0
            archive.writestr(member, each)
    return content.getvalue()


def unpacked(content: bytes, name: str) -> list[tuple[str, bytes]] | None:
    """Return the named files of an archive, or None for any other file. A workbook is no archive here."""
    if not content.startswith(b"PK") or not zipfile.is_zipfile(io.BytesIO(content)):
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if _OF_A_WORKBOOK & set(archive.namelist()):
                return None
            if "labd.json" in archive.namelist():
                raise InputError(
                    f"{name} is a file of records or a back-up. Import it with 'labd import' or under Results "
                    "on the page, and then use its runs by their numbers"
                )
            members = [each for each in archive.infolist() if not each.is_dir() and _counts(each.filename)]
            _check_size([each.file_size for each in members], name)
            paths = [PurePosixPath(each.filename) for each in members]
            is_flat = len({path.parent for path in paths}) == 1
            return [
                (path.name if is_flat else str(path), archive.read(each))
                for path, each in zip(paths, members, strict=True)
            ]
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(
            f"{name} is not a readable ZIP archive. It is damaged, or it has a password"
        ) from error


def _counts(name: str) -> bool:
    """Leave out what a system or a spreadsheet program keeps beside a person's files."""
    return not PurePosixPath(name).name.startswith((".", "~$", "Thumbs.db", "desktop.ini"))


def _check_size(sizes: list[int], name: str) -> None:
    if not sizes:
        raise InputError(f"{name} holds no files; labd takes a folder with one I-V file for each angle")
    if len(sizes) > MOST_FILES or sum(sizes) > MAX_FILE_BYTES:
        raise InputError(
            f"{name} is past the limit of {MOST_FILES} files and {MAX_FILE_BYTES // 1_000_000} MB; "
            "keep only one sample's I-V files in it"
        )
