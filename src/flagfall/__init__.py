"""What a change of dispatch rule, fare or fleet size would do to a taxi market."""

__version__ = "0.1.0"
