"""The form in which a code says how its box shears."""

from dataclasses import dataclass

PLAINLY_PERIODIC = "the code's solver is plainly periodic, and ignores the shear as shear=0 does"
"""The remark for a code that shears its fluid's boundary, but not gravity's."""


@dataclass
class RecordedShear:
    """What one output records of its shearing box, in code units. None means that it does not say.

    The flow along the axis `along` is −qΩ (x − `origin`), and the faces across x slide with it.
    """

    q: float | None = None
    omega: float | None = None
    rate: float | None = None
    """qΩ, for a code that records it in place of q."""
    strain: float | None = None
    """qΩt, for a file that records it in place of the time."""
    orbital_advection: bool | None = None
    """Whether the stored velocities leave out the flow."""
    along: int = 1
    """The flow's direction, among yt's axes."""
    origin: float = 0.0
    rate_error: float = 0.0
    """How far qΩ may be from the run's, since the output rounds it."""
    potential_lags: bool = False
    """Whether the stored potential has the shear of the time step before."""
    doubt: str = ""
    """Why q and Ω are only likely values. It is named in a warning if they are used."""
    advection_doubt: str = ""
    """The same for `orbital_advection`."""
    hint: str = ""
    """A sentence for the error that asks for q and Ω, on where they may be found."""
    suspicion: str = ""
    """Why the run may be a shearing box, if no face is known to be sheared."""
    refusal: str = ""
    """Why no strain describes the sheared faces."""
