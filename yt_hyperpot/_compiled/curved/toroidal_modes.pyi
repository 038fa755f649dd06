from ..._typing import Floats, Ints

class ModeAliases:
    def __init__(self, most: int, modes: Ints, places: Ints, even: Floats, odd: Floats) -> None: ...
