"""Builds a TLS context from the certificate files that the config names."""

import ssl
from pathlib import Path

from depthline.runtime.errors import DepthlineError


def client_context(table: str, ca_file: str, cert_file: str = "", key_file: str = "") -> ssl.SSLContext:
    """A TLS context that trusts `ca_file`, and presents `cert_file` if there is one.

    Raises DepthlineError, naming the setting in `table`, if a file is unreadable or invalid.
    """
    context = trusting(f"{table}.ca_file", ca_file)
    if cert_file:
        _require_readable(f"{table}.cert_file", cert_file)
        _require_readable(f"{table}.key_file", key_file)
        try:
            context.load_cert_chain(cert_file, key_file, password="")  # without one, OpenSSL would prompt
        except ssl.SSLError:
            raise DepthlineError(
                f"{table}.cert_file and key_file must be a PEM certificate and its unencrypted private key"
            ) from None
    return context


def trusting(setting: str, ca_file: str) -> ssl.SSLContext:
    """A TLS context that trusts `ca_file`, or the system's authorities if that is empty.

    Raises DepthlineError, naming `setting`.
    """
    if ca_file:
        _require_readable(setting, ca_file)
    try:
        return ssl.create_default_context(cafile=ca_file or None)
    except ssl.SSLError:
        raise DepthlineError(f"{setting}: {ca_file} holds no PEM certificate") from None


def _require_readable(setting: str, path: str) -> None:
    if "-----BEGIN" in path:  # may be a private key, so the error must not quote it
        raise DepthlineError(f"{setting}: give the path of a file, not its content")
    try:
        Path(path).read_bytes()
    except OSError as error:
        raise DepthlineError(f"{setting}: cannot read {path}: {error.strerror}") from None
