"""Builds a TLS context from the certificate files that the config names."""

import ssl
from pathlib import Path

from depthline.runtime.errors import DepthlineError


def client_context(table: str, ca_file: str, cert_file: str = "", key_file: str = "") -> ssl.SSLContext:
    """A TLS context that trusts `ca_file`, or the system's authorities if that is empty.

    Raises DepthlineError, naming the setting in `table`, if a file is unreadable or invalid.
    """
    for name, path in (("ca_file", ca_file), ("cert_file", cert_file), ("key_file", key_file)):
        if "-----BEGIN" in path:  # may be a private key, so the error must not quote it
            raise DepthlineError(f"{table}.{name}: give the path of a file, not its content")
        try:
            if path:
                Path(path).read_bytes()
        except OSError as error:
            raise DepthlineError(f"{table}.{name}: cannot read {path}: {error.strerror}") from None
    try:
        context = ssl.create_default_context(cafile=ca_file or None)
    except ssl.SSLError:
        raise DepthlineError(f"{table}.ca_file: {ca_file} holds no PEM certificate") from None
    if cert_file:
        try:
            context.load_cert_chain(cert_file, key_file, password="")  # without one, OpenSSL would prompt
        except ssl.SSLError:
            raise DepthlineError(
                f"{table}.cert_file and key_file must be a PEM certificate and its own, unencrypted key"
            ) from None
    return context
