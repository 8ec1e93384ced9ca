"""The keys of the ratings problem."""

from typing import Literal

from pydantic import Field

from gossipopt.problems.base import InputFile, Settings
from gossipopt.readers.format import TableFormat


class RatingsSettings(Settings):
    file: InputFile | None = None
    """A table of user, item and rating. Without it, ratings are made from the seed."""
    format: TableFormat = Field(default_factory=lambda: TableFormat.model_validate({}))
    """How the table was saved."""
    users: int | None = Field(None, ge=1)
    """Keep this many users, those with the most ratings: 1,000 by default. Without `file`, make 40."""
    items: int | None = Field(None, ge=1)
    """Keep this many items, those with the most ratings: 1,000 by default. Without `file`, make 30."""
    split: Literal["by-user", "iid"] = "by-user"
    """Whether all of a user's ratings go to one learner, or each rating to any."""
    order: Literal["random", "time"] = "random"
    """In which order a learner takes its ratings."""
    held_out: float = Field(0.1, ge=0, lt=1)
    """The share of the ratings that no learner sees, for the error at the end."""
    batch: int | None = Field(None, ge=1, le=65_536)
    """Ratings per learner and round; by default enough to go over them once in 300 rounds."""
    loss: Literal["squared", "huber"] = "squared"
    delta: float = Field(1.0, gt=0)
    """Where Huber's loss turns straight, in the ratings' unit."""
