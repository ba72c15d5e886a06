"""Explains why the certificate of a Docker engine or a Kubernetes cluster was rejected."""

import re

_REJECTED = re.compile(r"certificate verify failed: (.+?)\.? \(_ssl\.c")

_STRICT = re.compile(r"key usage extension|Key Identifier|not marked critical")
"""What OpenSSL checks only under `VERIFY_X509_STRICT`. The tools written in Go do not check it."""


def explain_rejected_certificate(error: object, server: str, setting: str) -> str | None:
    """None for any other error. `setting` is where the user names the certificate authority."""
    # Only the text survives the layers of exceptions that the two clients wrap around it.
    rejected = _REJECTED.search(str(error))
    if not rejected:
        return None
    cause = f"the certificate of {server} was rejected ({rejected[1]})"
    if _STRICT.search(rejected[1]):
        return (
            f"{cause}: Python 3.13 and newer check certificates more strictly than docker and "
            "kubectl do. Run byzopt with Python 3.12, or reissue the certificates with key "
            "identifiers, from an authority with keyUsage and critical basicConstraints."
        )
    return f"{cause}. Check {setting}."
