"""The outer format: one version byte, a 12-byte random nonce, then AES-256-GCM ciphertext and its 16-byte tag."""

import functools
import os
from collections.abc import Sequence
from typing import TypeAlias

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from .._errors import InvalidContinuation

Secret: TypeAlias = str | Sequence[str]

VERSION = b"\x01"
MIN_SECRET_LENGTH = 16
_NONCE = 12
_HOW = 'Make one with: python -c "import secrets; print(secrets.token_urlsafe(32))"'


@functools.lru_cache(maxsize=64)
def _cipher(secret: str) -> AESGCM:
    if len(secret) < MIN_SECRET_LENGTH:
        raise ValueError(f"the secret is too short: {len(secret)} characters, and it needs {MIN_SECRET_LENGTH}. {_HOW}")
    return AESGCM(HKDF(SHA256(), 32, None, b"effectful envelope 1").derive(secret.encode("utf-8", "surrogatepass")))


def _ciphers(secret: Secret) -> list[AESGCM]:
    """Newest first."""
    ciphers = []
    for each in reversed(secret) if isinstance(secret, (list, tuple)) else [secret]:
        if not isinstance(each, str):
            raise TypeError(f"a secret is a string, or a list of them with the newest last, not {type(each).__name__}")
        ciphers.append(_cipher(each))
    if not ciphers:
        raise ValueError(f"the list of secrets is empty. {_HOW}")
    return ciphers


def _associated(context: str) -> bytes:
    if not isinstance(context, str):
        raise TypeError(f"the context is a string, not {type(context).__name__}")
    return VERSION + context.encode("utf-8", "surrogatepass")


def seal(plain: bytes, secret: Secret, context: str) -> bytes:
    nonce = os.urandom(_NONCE)
    cipher = _cipher(secret) if type(secret) is str else _ciphers(secret)[0]
    return VERSION + nonce + cipher.encrypt(nonce, plain, _associated(context))


def unseal(data: bytes, secret: Secret, context: str) -> bytes:
    ciphers = [_cipher(secret)] if type(secret) is str else _ciphers(secret)
    if type(data) is not bytes and not isinstance(data, (bytes, bytearray, memoryview)):
        raise TypeError(f"loads() takes the bytes that dumps() returned, not {type(data).__name__}")
    if len(data) < 1 + _NONCE + 16:
        raise InvalidContinuation(f"the data is truncated: {len(data)} bytes are too few")
    if data[:1] != VERSION:
        raise InvalidContinuation(f"the data is altered, or in format {data[0]}, which this release cannot read")
    for cipher in ciphers:
        try:
            return cipher.decrypt(data[1 : 1 + _NONCE], data[1 + _NONCE :], _associated(context))
        except InvalidTag:
            continue
    raise InvalidContinuation("the data is altered or truncated, or was made with another secret or context")
