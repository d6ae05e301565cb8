"""Is a series sound, and does its model still know it? Arrays go in, and findings come out."""
