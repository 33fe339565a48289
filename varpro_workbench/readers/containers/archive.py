"""What the formats that are zip archives share."""

from __future__ import annotations

import io
import zipfile

from varpro_workbench.readers.file import MOST_BYTES, File


def members(file: File) -> list[str]:
    """The names in the archive, or none if the file is no archive."""
    if not file.head.startswith(b"PK\x03\x04"):
        return []
    with file.parsed_as("a zip archive"), zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        entries = archive.infolist()
    # zipfile unpacks no more than an entry declares, so this sum is a true bound.
    if (size := sum(entry.file_size for entry in entries)) > MOST_BYTES:
        raise file.error(
            f"It unpacks to {size:,} bytes, and the limit is {MOST_BYTES:,}. "
            "Export a part of the data."
        )
    return [entry.filename for entry in entries]
