"""Who is speaking, and the files that prove it. An identity is a certificate's common name."""

import ssl
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Self

from gossipopt.errors import InputError, require

ORCHESTRATOR = "orchestrator"
READER = "reader"
ANY_PEER = "gossipopt-peer"  # a name in every peer's certificate, for callers who do not know its number


def peer_name(number: int) -> str:
    return f"peer-{number}"


def feeder_name(number: int) -> str:
    return f"feeder-{number}"


def fed_peer(identity: str) -> str | None:
    """The one peer that a feeder may feed; `None` for other roles."""
    return identity.replace("feeder", "peer", 1) if identity.startswith("feeder-") else None


@dataclass(frozen=True)
class Credentials:
    """One identity's PEM data for mutual TLS."""

    identity: str
    authority: bytes = field(repr=False)
    certificate: bytes = field(repr=False)
    key: bytes = field(repr=False)

    @classmethod
    def load(cls, folder: str | PathLike[str], identity: str = READER) -> Self:
        """Read ca.crt, tls.crt and tls.key from `folder/identity`, or from one identity's own `folder`."""
        home = Path(folder)
        if not any((home / name).exists() for name in ("tls.crt", "tls.key")):
            require(identity, f"{home} has no tls.crt; give one identity, like {home / 'peer-0'}")
            home /= identity
        paths = [home / name for name in ("ca.crt", "tls.crt", "tls.key")]
        try:
            contents = [path.read_bytes() for path in paths]
        except OSError as error:
            raise InputError(
                f"{error.filename}: {error.strerror}; `gossipopt certs` makes these files"
            ) from error
        try:
            # gRPC would accept broken files here, and fail later without saying why.
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.load_verify_locations(paths[0])
            context.load_cert_chain(paths[1], paths[2], password="")
        except ssl.SSLError as error:
            raise InputError(f"{home}: the files are not a certificate, its key and an authority") from error
        return cls(_common_name(contents[1]), *contents)


def _common_name(certificate: bytes) -> str:
    from cryptography import x509

    names = x509.load_pem_x509_certificate(certificate).subject.get_attributes_for_oid(x509.OID_COMMON_NAME)
    return str(names[0].value) if names else ""
