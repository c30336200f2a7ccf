"""The console's password, as an Argon2id hash."""

import argon2

# OWASP's smallest Argon2id setting, since a Raspberry Pi has to verify it too.
_HASHER = argon2.PasswordHasher(time_cost=2, memory_cost=19456, parallelism=1)


def hash_of(password: str) -> str:
    return _HASHER.hash(password)


def matches(hashed: str, password: str) -> bool:
    try:
        return _HASHER.verify(hashed, password)
    except (argon2.exceptions.VerificationError, ValueError):
        return False
