"""What changed in an input, in a form that a report can show.

A description is small whatever the input's size, and the same in every process. Making one runs
none of the user's code, not even what a pickle names.
"""

from .change import Change, Curve, Detail
from .files import describe_files
from .folders import describe_folders
from .objects import ObjectContents, contents_of, describe_objects
from .tables import describe_parts
from .text import number_text, value_text
from .values import describe_values

__all__ = [
    "Change",
    "Curve",
    "Detail",
    "ObjectContents",
    "contents_of",
    "describe_files",
    "describe_folders",
    "describe_objects",
    "describe_parts",
    "describe_values",
    "number_text",
    "value_text",
]
