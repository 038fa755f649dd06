"""Linear axes by default for this package's fields in yt's ProfilePlot.

yt's other plots follow a field's `take_log`. ProfilePlot has logarithmic axes unless told
otherwise, and draws a negative field as a blank. So its constructor is wrapped, to change the
defaults of `x_log` and `y_log` for these fields and for no other.
"""

import functools
import inspect
from typing import Any

from yt.funcs import iter_fields
from yt.visualization.profile_plotter import ProfilePlot


@functools.cache
def use_linear_profile_axes() -> None:
    original = ProfilePlot.__init__
    signature = inspect.signature(original)
    if not {"data_source", "x_field", "y_fields", "x_log", "y_log"} <= set(signature.parameters):
        return

    @functools.wraps(original)
    def initialise(*args: Any, **kwargs: Any) -> None:
        call = signature.bind(*args, **kwargs)
        given = call.arguments
        ds = getattr(given["data_source"], "ds", given["data_source"])
        if _is_linear(ds, given["x_field"]):
            given.setdefault("x_log", False)
        given["y_fields"] = list(iter_fields(given["y_fields"]))
        y_log = {field: not _is_linear(ds, field) for field in given["y_fields"]}
        if not all(y_log.values()):
            given.setdefault("y_log", y_log)
        original(*call.args, **call.kwargs)

    ProfilePlot.__init__ = initialise


def _is_linear(ds: Any, field: Any) -> bool:
    try:
        info = ds._get_field_info(field)
    except Exception:  # yt reports it next, in its own words
        return False
    return not info.take_log and hasattr(info._function, "definition")
