"""The files inside a zip. Together they have the limits of one file."""

import io
import zipfile
from pathlib import PurePosixPath

from portfolio_app.data.files.tables import opening
from portfolio_app.errors import InputError
from portfolio_app.notes import note
from portfolio_app.support.text import listed

_MOST_MEMBERS = 20_000
# How a zip file begins: with its first member, or with its directory if it is empty.
_ZIP_STARTS = b"PK\x03\x04", b"PK\x05\x06"
_ENCRYPTED_BIT = 1
# The member that lists a workbook's parts, and the one that names its main part.
_CONTENT_TYPES = "[Content_Types].xml"
_RELATIONS = "_rels/.rels"
_STRICT_NAMESPACE = b"purl.oclc.org/ooxml"
# A member by which each workbook that cannot be read is known, and what to call it.
_OTHER_WORKBOOKS = {
    "META-INF/manifest.xml": "an OpenDocument file (.ods)",
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "Index/Document.iwa": "an Apple Numbers file",
}
_TABLES = ".csv", ".tsv", ".xlsx", ".xls", ".parquet"


def unpacked(content: bytes, name: str) -> list[tuple[str, bytes]]:
    """The name and content of each table in a zip. Any other file, or a workbook, is returned as the only table."""
    if not content.startswith(_ZIP_STARTS):
        return [(name, content)]
    with opening.damage_reported(name, "zip file or workbook"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        entries = archive.infolist()
        # The declared sizes can be trusted, because Python reads no more of a member than it declares.
        if sum(entry.file_size for entry in entries) > opening.MOST_BYTES:
            raise opening.too_large(name)
        _refuse_other_workbooks(archive, name)
        if _CONTENT_TYPES in archive.namelist():
            if any("\\" in entry.filename for entry in entries):
                content = _with_slashes(archive)
            return [(name, content)]
        if len(entries) > _MOST_MEMBERS:
            raise InputError(f"{name} holds over {_MOST_MEMBERS:,} files, the limit. Split it.")
        tables = _table_members(entries, name)
        if any(entry.flag_bits & _ENCRYPTED_BIT for entry in entries):
            raise InputError(f"{name} has a password. Unzip it first.")
        return [(f"{name}/{_path_of(entry)}", archive.read(entry)) for entry in tables]


def _refuse_other_workbooks(archive: zipfile.ZipFile, name: str) -> None:
    members = set(archive.namelist())
    kinds = [kind for member, kind in _OTHER_WORKBOOKS.items() if member in members]
    if _RELATIONS in members and _STRICT_NAMESPACE in archive.read(_RELATIONS):
        kinds.append("a Strict Open XML workbook")
    if kinds:
        raise InputError(
            f"{name} is {kinds[0]}, which cannot be read. Save it as a plain Excel workbook (.xlsx), or as CSV."
        )


def _path_of(entry: zipfile.ZipInfo) -> str:
    """Some programs on Windows put a backslash after a folder's name."""
    return entry.filename.replace("\\", "/")


def _with_slashes(archive: zipfile.ZipFile) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for entry in archive.infolist():
            copy.writestr(_path_of(entry), archive.read(entry))
    return buffer.getvalue()


def _table_members(entries: list[zipfile.ZipInfo], name: str) -> list[zipfile.ZipInfo]:
    suffixes = {}
    for entry in entries:
        path = PurePosixPath(_path_of(entry))
        is_folder = _path_of(entry).endswith("/")
        if not is_folder and not path.name.startswith((".", opening.LOCK_PREFIX)):
            suffixes[entry] = path.suffix.lower()
    tables = [member for member, suffix in suffixes.items() if suffix in _TABLES]
    if not tables:  # beside tables of another kind, a .txt file is a read-me
        tables = [member for member, suffix in suffixes.items() if suffix == ".txt"]
    if not tables:
        raise InputError(f"{name} is a zip with no CSV, xlsx or Parquet file in it. Save the table as one.")
    others = sorted(map(_path_of, suffixes.keys() - set(tables)))
    if others:
        note("skipped-files", f"left out {listed(others)} beside it in the zip, as no table.")
    return tables
