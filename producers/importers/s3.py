"""Connects to S3."""

from pyarrow import fs


def open_url(url: str) -> tuple[fs.FileSystem, str]:
    """The file system of an `s3://` URL, and the path in it. Raises OSError."""
    filesystem, path = fs.FileSystem.from_uri(url)
    return filesystem, path
