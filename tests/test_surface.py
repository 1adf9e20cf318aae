"""A program written against a release keeps working."""

from support import surface


def test_the_public_surface_never_shrinks():
    promised = surface.promised()
    assert {line.split()[0] for line in promised} == {"key", "command", "asset", "group", "column", "name"}
    assert not sorted(promised - surface.present()), "these were promised in tests/surface.txt, and are gone"
