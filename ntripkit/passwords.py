"""Password hashes: scrypt, in the PHC string format."""

import base64
import hashlib
import hmac
import re
import secrets

_SCRYPT = re.compile(
    r"\$scrypt\$ln=(\d{1,2}),r=(\d{1,2}),p=(\d{1,2})\$([A-Za-z0-9+/]{11,86})\$([A-Za-z0-9+/]{43})"
)
# 16 MiB and some tens of milliseconds, which a Raspberry Pi can afford.
_LOG_COST, _BLOCK_SIZE = 14, 8
_MAX_MEMORY_BYTES = 256 * 1024 * 1024


def hash_password(password: str) -> str:
    salt = secrets.token_bytes(16)
    key = _scrypt(password, salt, _LOG_COST, _BLOCK_SIZE, 1)
    return f"$scrypt$ln={_LOG_COST},r={_BLOCK_SIZE},p=1${_encode(salt)}${_encode(key)}"


def is_hash(text: str) -> bool:
    """Whether `verify_password` can use it."""
    match = _SCRYPT.fullmatch(text)
    if match is None or len(match[4]) % 4 == 1:
        return False
    log_cost, block_size, parallel = map(int, match.group(1, 2, 3))
    return (
        0 < log_cost < 16 * block_size and parallel > 0 and 128 * block_size << log_cost <= _MAX_MEMORY_BYTES
    )


def verify_password(password: str, password_hash: str) -> bool:
    """Slow on purpose. It releases the interpreter, so call it in a thread."""
    match = _SCRYPT.fullmatch(password_hash)
    if match is None:
        return False
    key = _scrypt(password, _decode(match[4]), *map(int, match.group(1, 2, 3)))
    return hmac.compare_digest(key, _decode(match[5]))


def _scrypt(password: str, salt: bytes, log_cost: int, block_size: int, parallel: int) -> bytes:
    return hashlib.scrypt(
        password.encode(errors="replace"),
        salt=salt,
        n=1 << log_cost,
        r=block_size,
        p=parallel,
        maxmem=2 * _MAX_MEMORY_BYTES,
        dklen=32,
    )


def _encode(data: bytes) -> str:
    return base64.b64encode(data).decode().rstrip("=")


def _decode(text: str) -> bytes:
    return base64.b64decode(text + "==")
