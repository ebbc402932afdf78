"""Fit the models that score detection's candidates.

sounds      clean sound: the corpus, synthesised signals, and what producers do to both
damage      what is planted in it
examples    one seeded recording with its labels
collecting  run the detectors on it, and label their candidates
__main__    fit, report and export
"""
