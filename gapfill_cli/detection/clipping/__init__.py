"""Find clipping. It is no gap for `--detect` to fill, since mastered music is clipped on purpose.

The limits of a whole recording, and a quick look   scan
What a limit is, and which samples it has cut       limit
Plateaus of one value                               flat
Straight plateaus under a fade, or tilted           sloping
Plateaus after resampling or a codec                rippled
Peaks that overflowed to the other side             wraps
"""
