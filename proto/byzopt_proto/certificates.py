"""A certificate authority for one run. Its key is never stored, so nobody can join later."""

import secrets
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from byzopt_proto.identity import Identity

_CLOCK_SKEW = timedelta(days=1)
_LIFETIME = timedelta(days=365)


def issue(members: Iterable[str]) -> dict[str, Identity]:
    authority_key, authority = _new_key(), _name(f"byzopt run {secrets.token_hex(8)}")
    now = datetime.now(UTC)

    def sign(subject: x509.Name, key: ec.EllipticCurvePrivateKey, use: x509.ExtensionType) -> bytes:
        builder = x509.CertificateBuilder(
            issuer_name=authority,
            subject_name=subject,
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=now - _CLOCK_SKEW,
            not_valid_after=now + _LIFETIME,
        ).add_extension(use, critical=False)
        return builder.sign(authority_key, hashes.SHA256()).public_bytes(Encoding.PEM)

    root = sign(authority, authority_key, x509.BasicConstraints(ca=True, path_length=0))
    identities = {}
    for member in members:
        key = _new_key()
        certificate = sign(_name(member), key, x509.SubjectAlternativeName([x509.DNSName(member)]))
        secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        identities[member] = Identity(root, certificate, secret)
    return identities


def _new_key() -> ec.EllipticCurvePrivateKey:
    return ec.generate_private_key(ec.SECP256R1())  # gRPC's servers cannot use Ed25519


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])
