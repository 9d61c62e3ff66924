from ntripkit.config import parse_config


def imported(importer, folder, files, **options):
    """The configuration as our loader reads it, and the report."""
    for name, text in files.items():
        if text is not None:
            (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    draft = importer(folder, **options)
    return parse_config(draft.toml()), draft


def row(mount, nmea=0, format="RTCM 3.3", login="B"):
    return f"STR;{mount};Säntis;{format};1077(1);2;GPS;NET;CHE;47.25;9.34;{nmea};0;Rx;none;{login};N;9600;\n"


def plain(secret):
    return secret.password and secret.password.get_secret_value()


def saved_otherwise(text):
    """As editors save a file."""
    windows = text.replace("\n", "\r\n")
    return {
        "bom": windows.encode("utf-8-sig"),
        "utf16": windows.encode("utf-16"),
        "cp1252": windows.encode("cp1252"),
        "old_mac": text.replace("\n", "\r").encode(),
        "trailing_spaces": text.replace("\n", " \t\n\n").rstrip("\n").encode(),
    }
