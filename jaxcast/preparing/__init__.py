"""What is done to series before a method sees them: cleaning, calendars, effects and scaling.

Everything here takes arrays and gives arrays. Frames, and messages to the user, belong to `forecaster`.
"""
