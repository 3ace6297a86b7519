"""The name under which ``workflows.cells`` asks for the regularity of an estimate."""


class FreeThreshold:
    """``Intervals`` now works out its own ``regularity``, so nothing needs to be set."""

    @staticmethod
    def of(*arguments: object) -> None:
        return None
