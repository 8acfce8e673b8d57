"""How a signal ends a command."""


class Interrupted(BaseException):
    """Carries a signal's number past all handlers, so that each cleans up on the way."""


def interrupt(number: int, frame: object) -> None:
    raise Interrupted(number)
