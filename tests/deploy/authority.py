"""TLS for a mock server, from an authority that lacks key usage, as many older ones do."""

import datetime
import ipaddress
import ssl
import sys

import urllib3.connection
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

_PEM = serialization.Encoding.PEM


def write_certificates(folder):
    """Writes ca.pem, cert.pem and key.pem, under the names that Docker expects."""
    keys = {name: ec.generate_private_key(ec.SECP256R1()) for name in ("ca", "cert")}
    names = {name: x509.Name.from_rfc4514_string(f"CN={name}") for name in keys}
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(keys["ca"].public_key())
    now = datetime.datetime.now(datetime.UTC)
    day = datetime.timedelta(days=1)
    for name, key in keys.items():
        builder = x509.CertificateBuilder(
            names["ca"], names[name], key.public_key(), 1 + len(name), now - day, now + day
        )
        builder = builder.add_extension(x509.BasicConstraints(name == "ca", None), critical=True)
        for each in (loopback, issuer, x509.SubjectKeyIdentifier.from_public_key(key.public_key())):
            builder = builder.add_extension(each, critical=False)
        certificate = builder.sign(keys["ca"], hashes.SHA256())
        (folder / f"{name}.pem").write_bytes(certificate.public_bytes(_PEM))
    unencrypted = (serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (folder / "key.pem").write_bytes(keys["cert"].private_bytes(_PEM, *unencrypted))


def serve_tls(server, folder):
    write_certificates(folder)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "cert.pem", folder / "key.pem")
    accept = server.get_request

    def get_request():
        connection, address = accept()
        return context.wrap_socket(connection, server_side=True), address

    server.get_request = get_request


def verify_as_python_3_13(monkeypatch):
    if sys.version_info >= (3, 13):
        return
    create = urllib3.connection.create_urllib3_context

    def create_strict(*arguments, **options):
        context = create(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(urllib3.connection, "create_urllib3_context", create_strict)
