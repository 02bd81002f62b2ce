"""Market time on dev chains."""

from keptword.host import admins_agree, emit, export, move_clock, require


@export
def advance(seconds: int) -> None:
    """Admins move market time ahead. Every deadline on the way passes, in order."""
    require(seconds >= 0, "bad_time", "market time never goes back")
    if admins_agree():
        emit("advanced", {"seconds": seconds, "to": move_clock(seconds, False)})


@export
def pin() -> None:
    """Admins stop market time for good. From now on it moves only when told."""
    if admins_agree():
        emit("pinned", {"at": move_clock(0, True)})
