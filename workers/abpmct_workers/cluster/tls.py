"""Mutual TLS. Dask runs whatever it is sent, so holding the key is what makes a member.

A cluster has one certificate for all roles, because Dask gives each role the same powers. The key
of the authority that signed it is never written, so no second one can be issued.
"""

import datetime
import os
import socket
import ssl
from pathlib import Path
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID
from distributed.security import Security

from abpmct_workers.cluster.settings import ClusterError

AUTHORITY, CERTIFICATE, KEY = FILES = ("ca.pem", "cluster.pem", "cluster.key")
VALID_DAYS = 3650


def write_certificates(folder: Path, days: int = VALID_DAYS) -> None:
    """Write a new authority, certificate and key, which only this user can read."""
    now = datetime.datetime.now(datetime.UTC)
    authority_key, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))

    def name(text: str) -> x509.Name:
        return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])

    def signed(subject: str, owner: ec.EllipticCurvePrivateKey) -> bytes:
        certificate = (
            x509.CertificateBuilder()
            .subject_name(name(subject))
            .issuer_name(name("abpmct authority"))
            .public_key(owner.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - datetime.timedelta(days=2))  # Nodes' clocks may lag.
            .not_valid_after(now + datetime.timedelta(days=days))
            .add_extension(x509.BasicConstraints(owner is authority_key, None), critical=True)
            .sign(authority_key, hashes.SHA256())
        )
        return certificate.public_bytes(serialization.Encoding.PEM)

    contents = {
        AUTHORITY: signed("abpmct authority", authority_key),
        CERTIFICATE: signed("abpmct cluster", key),
        KEY: key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        ),
    }
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for file, data in contents.items():
        (folder / file).unlink(missing_ok=True)
        with open(os.open(folder / file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as out:
            out.write(data)


def load_security(folder: Path) -> Security:
    """Dask's settings for the certificates in `folder`, or a `ClusterError`."""
    roles = {
        f"tls_{role}_{part}": str(folder / file)
        for role in ("client", "scheduler", "worker")
        for part, file in (("cert", CERTIFICATE), ("key", KEY))
    }
    security = Security(
        require_encryption=True,
        tls_ca_file=str(folder / AUTHORITY),
        tls_min_version=ssl.TLSVersion.TLSv1_3,
        **roles,
    )
    remedy = "copy the cluster's folder here, or make a new one with `abpmct certificates`"
    try:
        _, certificate, _ = [(folder / file).read_bytes() for file in FILES]
        expiry = x509.load_pem_x509_certificate(certificate).not_valid_after_utc
        security.get_connection_args("client")
    except (ssl.SSLError, ValueError):
        raise ClusterError(f"the files in {folder} are damaged or do not match; {remedy}") from None
    except OSError as error:
        raise ClusterError(f"cannot read {error.filename} ({error.strerror}); {remedy}") from None
    if expiry < datetime.datetime.now(datetime.UTC):
        raise ClusterError(f"the certificate in {folder} expired on {expiry:%Y-%m-%d}; {remedy}")
    return security


def own_certificates(folder: Path) -> Path:
    """Write new certificates into `folder` unless it has usable ones, and give it."""
    try:
        load_security(folder)
    except ClusterError:
        write_certificates(folder)
    return folder


def why_unreachable(address: str, security: Security) -> str | None:
    """Why no scheduler with our certificates answers, which Dask would not say; or None."""
    parts = urlsplit(address)
    context = security.get_connection_args("client")["ssl_context"]
    try:
        with (
            socket.create_connection((parts.hostname, parts.port or 0), timeout=5) as plain,
            context.wrap_socket(plain) as channel,
        ):
            channel.recv(1)  # In TLS 1.3 the server judges our certificate after the handshake.
            return None
    except ssl.SSLCertVerificationError as error:
        return (
            f"the scheduler at {address} has other certificates ({error.verify_message}); "
            "give both the same --tls-dir"
        )
    except ssl.SSLError as error:
        return f"TLS with {address} failed ({error.reason}); is it an `abpmct scheduler`?"
    except OSError as error:
        return f"no scheduler answers at {address} ({error.strerror or error})"
