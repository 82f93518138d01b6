"""The glass transition. `line.find_glass_point` is the way in."""
