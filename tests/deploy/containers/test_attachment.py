"""Output over TLS, where polling the descriptor misses data that is already decrypted."""

import socket
import ssl
import struct
from concurrent.futures import ThreadPoolExecutor

from byzopt_deploy.containers.attachment import frames
from byzopt_proto.certificates import issue


def test_a_frame_does_not_wait_for_the_next(tmp_path):
    issue(["coordinator"])["coordinator"].write(tmp_path)
    server_context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    client_context = ssl.create_default_context()
    server_context.load_cert_chain(tmp_path / "certificate.pem", tmp_path / "key.pem")
    client_context.check_hostname = False
    client_context.verify_mode = ssl.CERT_NONE
    near, far = socket.socketpair()
    parts = [(1, b"one line\n"), (2, b"and a complaint\n")]

    with ThreadPoolExecutor() as pool:
        accepted = pool.submit(server_context.wrap_socket, far, server_side=True)
        with client_context.wrap_socket(near) as launcher, accepted.result() as engine:
            engine.sendall(
                b"".join(struct.pack(">BxxxL", n, len(text)) + text for n, text in parts)
            )
            read = frames(launcher)

            assert pool.submit(lambda: [next(read), next(read)]).result(60) == parts
