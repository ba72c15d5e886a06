import asyncio
import shutil
import subprocess

import pytest
from cryptography import x509
from cryptography.exceptions import InvalidSignature

from byzopt_proto.certificates import issue
from byzopt_proto.channels import EDGE, serve
from byzopt_proto.identity import Identity, agent_of, member_name


def test_only_an_agents_exact_name_is_an_agent():
    assert agent_of(member_name(12)) == 12
    for name in ("coordinator", "agent-", "agent--1", "agent-1\n", "agent-1.x", "agent-١"):
        assert agent_of(name) is None


def test_a_certificate_names_its_member_and_belongs_to_one_run(tmp_path):
    own = issue(["agent-0"])["agent-0"]
    other = issue(["agent-0"])["agent-0"]
    own.write(tmp_path)
    assert Identity.read(tmp_path) == own
    certificate = x509.load_pem_x509_certificate(own.certificate)
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert names.get_values_for_type(x509.DNSName) == ["agent-0"]
    certificate.verify_directly_issued_by(x509.load_pem_x509_certificate(own.authority))
    with pytest.raises((ValueError, InvalidSignature)):
        certificate.verify_directly_issued_by(x509.load_pem_x509_certificate(other.authority))


def test_two_servers_cannot_share_a_port():
    async def both():
        identity = issue(["agent-0"])["agent-0"]
        server, port = await serve({EDGE: asyncio.sleep}, identity, "127.0.0.1:0", 1)
        try:
            with pytest.raises(OSError, match="in use"):
                await serve({EDGE: asyncio.sleep}, identity, f"127.0.0.1:{port}", 1)
        finally:
            await server.stop(None)

    asyncio.run(both())


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
@pytest.mark.parametrize("purpose", ["sslserver", "sslclient"])
def test_certificates_pass_a_strict_check(purpose, tmp_path):
    issue(["agent-0"])["agent-0"].write(tmp_path)
    command = ["openssl", "verify", "-x509_strict", "-purpose", purpose, "-CAfile", "authority.pem"]
    subprocess.run([*command, "certificate.pem"], cwd=tmp_path, check=True)
