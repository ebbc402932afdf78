"""Weigh each finding against the rest of the recording: what is played or processed shows in a pattern.

The pulses of a pitch                              pulses
A noise gate's pauses                              gates
A sample that is played again, flaw and all        loops
Damage that comes often makes its like likelier    kin
"""
