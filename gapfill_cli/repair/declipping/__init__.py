"""The pipeline of `declip`, whose damage is single samples by the million, and whose result may not fit.

Where the user asks, and where it clipped, to stretches   stretches
One stretch, unwrapped and restored                       restoring
Floats, a gain, or a refusal that names the gain          headroom
All stretches, held on disk until their peak is known     plan
"""
