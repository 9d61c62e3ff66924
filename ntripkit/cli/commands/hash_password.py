"""`ntripkit hash-password`."""

import typer


def hash_password() -> None:
    """Make a `password_hash` for the configuration.

    It asks for the password on a terminal, and otherwise reads it from standard input.
    """
    import sys

    from ntripkit import passwords
    from ntripkit.errors import UsageError
    from ntripkit.text import decode_text

    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = decode_text(sys.stdin.buffer.read(64 * 1024)).rstrip("\n")
    if not password or "\n" in password:
        raise UsageError("give one password, on one line.")
    print(passwords.hash_password(password))


def register(app: typer.Typer) -> None:
    app.command("hash-password")(hash_password)
