"""The limit on open files, which is the limit on connections."""

import contextlib
import sys

from ntripkit.logs import log

# Kept free for recordings, upstream connections, refusals and the admin listener.
_SPARE_FILES = 256
_ENOUGH_FILES = 4096
_MOST_FILES = 1 << 20


def raise_open_file_limit(max_connections: int) -> int:
    """Raise it as far as allowed, and give the connections that it has room for, or 0 if unknown."""
    if sys.platform == "win32":
        return 0
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # macOS refuses more than 10240 although its hard limit is infinite.
    for wanted in (_MOST_FILES if hard == resource.RLIM_INFINITY else min(hard, _MOST_FILES), 10240):
        with contextlib.suppress(ValueError, OSError):
            if 0 <= soft < wanted:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                soft = wanted
            break
    if soft == resource.RLIM_INFINITY:
        return 0
    capacity = max(soft - _SPARE_FILES, soft // 2)
    if capacity < max_connections or (not max_connections and soft < _ENOUGH_FILES):
        log.warning(
            "the open-file limit is low. Raise it with `ulimit -Hn` or LimitNOFILE=",
            open_files=soft,
            room_for_connections=capacity,
        )
    return capacity
