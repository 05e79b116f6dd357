"""The ways in which MATLAB code ends other than by running."""


class CannotFollow(Exception):
    """The statement is beyond this interpreter, or is wrong. The text says why."""


class Doubted(CannotFollow):
    """It needs an unknown value. The text is the reason for that, and starts with the place at fault."""


class Raised(Exception):
    """The code has called `error`."""


class Refused(Exception):
    """The code does what no file may, or has passed a limit. The text ends with the way round."""


class Forbidden(Refused):
    """It would run a program, write a file or use the network."""


class Untraceable(Exception):
    """A traced number has met an operation that the tracer has no formula for."""
