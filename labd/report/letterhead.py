"""``lab.toml``: the lab's name, address and logo, who signs its reports, and where its archive is."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from labd.errors import InputError
from labd.home import home_folder
from labd.userfiles import Settings, detect_encoding, read_bytes, read_toml, validate

LOGO_PIXELS = (1200, 400)
MOST_ADDRESS_LINES = 6

ShortText = Annotated[str, Field(max_length=200)]


class Signatory(Settings):
    name: ShortText = ""
    role: ShortText = ""  # the words above the line, such as "Approved by"
    title: ShortText = ""  # the person's position

    @property
    def caption(self) -> str:
        """The words below the line."""
        person = ", ".join(filter(None, [self.name, self.title]))
        return f"{person} (signature and date)" if person else "Name, signature and date"


class LabFile(Settings):
    name: ShortText = ""
    archive: SecretStr | None = None
    address: list[ShortText] = Field(default=[], max_length=MOST_ADDRESS_LINES)
    logo: str | None = None
    signatories: list[Signatory] = Field(default=[], max_length=4)
    statement: str = Field(default="", max_length=10_000)  # the lab's own terms, printed after the equipment

    @model_validator(mode="after")
    def _has_a_name(self) -> Self:
        if "name" not in self.model_fields_set and self.model_fields_set != {"archive"}:
            raise ValueError("'name' is missing")
        return self

    @field_validator("address", mode="before")
    @classmethod
    def _lines(cls, given: object) -> object:
        if isinstance(given, str):
            return [line.strip() for line in given.splitlines() if line.strip()]
        return given

    @field_validator("signatories", mode="before")
    @classmethod
    def _people(cls, given: object) -> object:
        """A signatory is a table or only a name. A table such as ``approved_by = "Kim"`` gives names by role."""
        if isinstance(given, Mapping) and "name" not in given:
            return [{"role": role.replace("_", " ").capitalize(), "name": given[role]} for role in given]
        people = given if isinstance(given, list) else [given]
        return [{"name": person} if isinstance(person, str) else person for person in people]


@dataclass(frozen=True)
class Letterhead:
    name: str
    address: list[str]
    logo_png: bytes | None


def lab_path() -> Path:
    return home_folder() / "lab.toml"


def load_lab() -> LabFile | None:
    """Read ``lab.toml`` from labd's home. Return None if there is no such file."""
    path = lab_path()
    if not path.exists():
        return None
    content = read_bytes(path)
    # Western text has only single accents. Whole words of such bytes are in another script's old code page.
    if detect_encoding(content) == "cp1252" and re.search(rb"[\x80-\xff]{3}", content):
        raise InputError(f"{path} is not saved as UTF-8, so its names would be misprinted. Save it as UTF-8.")
    return validate(LabFile, read_toml(path), str(path))


def letterhead_of(lab: LabFile) -> Letterhead:
    logo_png = _read_logo(home_folder() / Path(lab.logo).expanduser()) if lab.logo else None
    return Letterhead(lab.name, lab.address, logo_png)


def _read_logo(path: Path) -> bytes:
    """Return the picture as a PNG of modest size, which both the PDF and any browser can show."""
    from PIL import Image, ImageOps

    try:
        content = read_bytes(path)
    except InputError as error:
        raise InputError(f"{lab_path()} names a logo, but labd {error}.") from error
    try:
        with Image.open(io.BytesIO(content), formats=["PNG", "JPEG", "GIF", "BMP", "TIFF", "WEBP"]) as image:
            logo = ImageOps.exif_transpose(image) or image
            if logo.mode.startswith("I"):  # grey of 16 bits, which Pillow would clip to white
                logo = logo.convert("I").point(lambda value: value / 257)
            logo = logo.convert("RGBA")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(
            f"The logo {path} is not a picture that labd can read. Save it as PNG or JPEG."
        ) from error
    logo.thumbnail(LOGO_PIXELS)
    png = io.BytesIO()
    logo.save(png, "PNG")
    return png.getvalue()
