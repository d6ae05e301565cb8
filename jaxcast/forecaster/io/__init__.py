"""The ways in and out of a fitted model: a folder, an exported program, a run, and a method of a grid."""
