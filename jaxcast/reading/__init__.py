"""A user's file to a regular frame. Nothing here imports JAX.

`reader` runs the stages in turn. `formats` makes a table of the bytes, `cells` reads its numbers and dates,
`layout` finds what each column means, `calendar` puts the rows on a grid, and `regular` fills the gaps.
If a stage refuses the file, `remedies` finds all the options that it needs.
"""
