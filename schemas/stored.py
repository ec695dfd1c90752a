"""The two ways in which stored data can fail to open."""


class DamagedData(ValueError):
    """The bytes are torn, corrupt, or were never ours."""


class NewerFormat(ValueError):
    """A later release wrote them."""


def check_version(what: str, found: int, newest_known: int) -> None:
    if found > newest_known:
        raise NewerFormat(
            f"a {what} comes from a newer release (format {found}; this release reads up to {newest_known})"
        )
