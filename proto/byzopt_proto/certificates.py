"""A certificate authority for one run. Its key is never stored, so nobody can join later."""

import secrets
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID

from byzopt_proto.identity import Identity

_CLOCK_SKEW = timedelta(days=1)
_LIFETIME = timedelta(days=365)
_BOTH_ENDS = x509.ExtendedKeyUsage(
    [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
)


def issue(members: Iterable[str]) -> dict[str, Identity]:
    authority_key = _new_key()
    authority = _name(f"byzopt run {secrets.token_hex(8)}")
    now = datetime.now(UTC)

    def sign(
        subject: x509.Name, key: ec.EllipticCurvePrivateKey, *uses: x509.ExtensionType
    ) -> bytes:
        is_authority = key is authority_key
        builder = x509.CertificateBuilder(
            issuer_name=authority,
            subject_name=subject,
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=now - _CLOCK_SKEW,
            not_valid_after=now + _LIFETIME,
        )
        constraints = x509.BasicConstraints(is_authority, 0 if is_authority else None)
        for critical in (constraints, _usage(is_authority)):
            builder = builder.add_extension(critical, critical=True)
        own_key = x509.SubjectKeyIdentifier.from_public_key(key.public_key())
        issuer_key = x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key())
        for extension in (own_key, issuer_key, *uses):
            builder = builder.add_extension(extension, critical=False)
        return builder.sign(authority_key, hashes.SHA256()).public_bytes(Encoding.PEM)

    root = sign(authority, authority_key)
    identities = {}
    for member in members:
        key = _new_key()
        name = x509.SubjectAlternativeName([x509.DNSName(member)])
        secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        identities[member] = Identity(root, sign(_name(member), key, name, _BOTH_ENDS), secret)
    return identities


def _usage(signs_certificates: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not signs_certificates,
        key_cert_sign=signs_certificates,
        crl_sign=signs_certificates,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )


def _new_key() -> ec.EllipticCurvePrivateKey:
    return ec.generate_private_key(ec.SECP256R1())  # gRPC's servers cannot use Ed25519


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])
