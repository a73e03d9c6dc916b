"""A file's bytes with every wrapping taken off, whatever the file is called."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Final

from skyweight.errors import SkyweightError
from skyweight.files import StrPath, decode_text, printable
from skyweight.formats.byte_stream import CHUNK_BYTES, ByteStream, Chunks, Origin
from skyweight.formats.wrappings import decompressor_for, unzip, zip_names
from skyweight.warning_log import job_logger

MAX_WRAPPINGS: Final = 4
MAX_MEMBERS: Final = 2000
MAX_PRODUCT_BYTES: Final = 512 << 20


@dataclass(frozen=True)
class Member:
    """One of the files in a zip archive. It can stand for a path here."""

    archive: str
    name: str

    def __fspath__(self) -> str:
        return self.archive

    def __str__(self) -> str:
        return f"{self.archive}/{printable(self.name)}"


def members(path: StrPath) -> list[Member]:
    """The files in a zip archive that holds several; otherwise none."""
    names = None
    if os.path.isfile(path):  # looking into a pipe would consume it
        with suppress(OSError), open(path, "rb") as file:
            names = zip_names(file) if file.read(2) == b"PK" else None
    if not names or len(names) == 1:
        return []
    if len(names) > MAX_MEMBERS:
        raise SkyweightError(f"{path}: the zip archive holds over {MAX_MEMBERS} files")
    return [Member(os.fspath(path), name) for name in names]


@contextmanager
def open_bytes(path: StrPath) -> Iterator[ByteStream]:
    """Open a file or a named pipe, and undo its compression as it is read."""
    origin = Origin(str(path))
    with ExitStack() as layers:
        chunks = _from_disk(path, origin)
        for _ in range(MAX_WRAPPINGS + 1):
            stream = ByteStream(layers.enter_context(closing(_limited(chunks, origin))), origin)
            unwrap = decompressor_for(stream.peek(100))
            if unwrap is None:
                break
            chunks = unwrap(stream)
        else:
            raise SkyweightError(f"{path}: compressed more than {MAX_WRAPPINGS} times over")
        if origin.damage and not stream.peek():
            raise SkyweightError(f"{path}: {origin.damage}")
        yield stream


def read_lines(path: StrPath) -> list[str]:
    """The lines of a text product that fits in memory, without their ends."""
    with open_bytes(path) as stream:
        raw = stream.read(MAX_PRODUCT_BYTES + 1)
    if len(raw) > MAX_PRODUCT_BYTES:
        raise SkyweightError(f"{path}: holds over {MAX_PRODUCT_BYTES >> 20} MB of text")
    if stream.origin.damage:
        job_logger(__name__).warning("%s: %s", path, stream.origin.damage)
    return decode_text(raw).removesuffix("\n").split("\n")


def _from_disk(path: StrPath, origin: Origin) -> Chunks:
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            if isinstance(path, Member):
                origin.packed_bytes = size
                for chunk, origin.fraction_read in unzip(file, path.name):
                    yield chunk
                return
            while chunk := file.read(CHUNK_BYTES):
                origin.packed_bytes += len(chunk)
                origin.fraction_read = min(origin.packed_bytes / size, 1.0) if size else 0.0
                yield chunk
    except OSError as error:
        raise SkyweightError(f"{path}: cannot read: {error.strerror}") from None


def _limited(chunks: Chunks, origin: Origin) -> Chunks:
    unpacked_bytes = 0
    with closing(chunks):
        for chunk in chunks:
            unpacked_bytes += len(chunk)
            origin.check_expansion(unpacked_bytes)
            yield chunk
