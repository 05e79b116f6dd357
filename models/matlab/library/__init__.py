"""The functions that MATLAB code may call, those that are skipped, and those that are forbidden."""

from collections.abc import Sequence

from ..errors import Forbidden
from ..values import Value, text_of
from . import arrays, containers, loading, session, solvers, statistics, text  # noqa: F401
from .registry import LIBRARY, Builtin

__all__ = ["LIBRARY", "WITHOUT_EFFECT", "Builtin", "check_allowed"]

WITHOUT_EFFECT = frozenset(
    [
        "annotation",
        "area",
        "assert",
        "axes",
        "axis",
        "bar",
        "beep",
        "box",
        "clc",
        "clf",
        "close",
        "colorbar",
        "colormap",
        "contour",
        "contourf",
        "datestr",
        "dbstop",
        "disp",
        "display",
        "drawnow",
        "fclose",
        "fflush",
        "figure",
        "fill",
        "format",
        "fprintf",
        "grid",
        "hist",
        "histogram",
        "hold",
        "legend",
        "line",
        "linkaxes",
        "mesh",
        "more",
        "orient",
        "pause",
        "pkg",
        "plot",
        "plot3",
        "printf",
        "puts",
        "rand",
        "randn",
        "rehash",
        "rmpath",
        "rng",
        "scatter",
        "semilogy",
        "set",
        "sgtitle",
        "stairs",
        "subplot",
        "suptitle",
        "surf",
        "text",
        "tic",
        "title",
        "toc",
        "warning",
        "who",
        "whos",
        "xlabel",
        "xlim",
        "xline",
        "xticklabels",
        "xticks",
        "ylabel",
        "ylim",
        "yline",
        "yyaxis",
        "zlabel",
    ]
)
"""They change no number, and are skipped with their arguments."""

_OUTSIDE = {
    "run a program": "system unix dos shell_cmd popen exec perl python pyrun mex winopen",
    "use the network": "urlread urlwrite webread websave webwrite web ftp sftp tcpclient sendmail",
    "write a file": """csvwrite dlmwrite writematrix writetable writecell fwrite fputs copyfile movefile
    rename unlink rmdir zip unzip tar untar gzip gunzip""",
}


def check_allowed(name: str, arguments: Sequence[Value] = ()) -> None:
    """For a function that is not in the library."""
    action = next((action for action, names in _OUTSIDE.items() if name in names.split()), "")
    if name == "fopen" and len(arguments) > 1 and set(text_of(arguments[1])) & set("wWaA+"):
        action = "write a file"
    if action:
        raise Forbidden(
            f"'{name}' would {action}, and MATLAB code may only compute and read data here. Remove it."
        )
