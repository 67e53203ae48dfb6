"""The parts of diabetes_study.py. For research, not for dosing."""
