"""From a model's held-out errors to intervals and limit probabilities. Arrays go in, and arrays come out.

An outcome is the forecast plus an error path times a width:

    outcome[step] = forecast[step] + width[step] × path[step]

`signals` describes the situation in which a forecast is made, and `widths` learns from held-out errors how
large an error is to be expected in it. `paths` keeps those errors, each divided by its width, as whole paths.
`calibration` does both at once, and `outcomes` reads intervals, probabilities and totals from the result.
`fences` keeps the errors beyond which the package `health` finds that none of that can be relied on.
"""
