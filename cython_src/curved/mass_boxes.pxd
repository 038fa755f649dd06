# The records of a tree whose boxes keep their mass at Gauss nodes. The header explains them.

cdef extern from "curved/mass_boxes.h" nogil:
    ctypedef struct Interval:
        double low, high, width, measure, least, most, slope
    ctypedef struct MassBox:
        double low[3]
        double high[3]
        double least, most, mass
        double missed[8][3]
