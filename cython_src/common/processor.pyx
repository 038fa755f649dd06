"""What this processor's vector registers hold."""

cdef extern from "common/processor.h":
    int processor_bits()


def vector_bits():
    """Return 512 with AVX-512, 256 with AVX2 and FMA, and otherwise 128."""
    return processor_bits()
