"""The keys of the classification and regression problems."""

from typing import Literal, Self

from pydantic import Field, PositiveInt, model_validator

from gossipopt.errors import require
from gossipopt.problems.base import InputFile, Settings
from gossipopt.readers.format import TableFormat


class SupervisedSettings(Settings):
    file: InputFile | None = None
    """A LIBSVM file or a table. Without it, rows are made from the seed."""
    format: TableFormat = Field(default_factory=lambda: TableFormat.model_validate({}))
    """How the table was saved."""
    label: str | PositiveInt | None = None
    """The column to predict: by default the one called label, target, class or y, or else the last."""
    features: list[str | PositiveInt] | None = Field(None, min_length=1)
    """The columns to predict from; by default all others."""
    ignore: list[str | PositiveInt] = []
    """Columns that are not features."""
    split: Literal["iid", "by-label", "by-column"] | None = None
    """How rows are dealt to learners: at random (the default), sorted by label, or by `column`."""
    column: str | PositiveInt | None = None
    """The column that names each row's learner."""
    batch: int = Field(1, ge=1, le=65_536)
    """Rows per learner and round. The loss is their mean."""
    l2: float = Field(0.0, ge=0)
    """Adds l2/2 ‖x‖² to every local loss, which makes it strongly convex."""
    standardize: bool | None = None
    """Bring numeric columns to one scale. On for tables, off for LIBSVM files."""
    intercept: bool | None = None
    """Add a last feature that is always 1. On for tables, off for LIBSVM files."""
    dimension: int | None = Field(None, ge=1, le=10_000)
    """The number of features that are made up without `file`, or fed to a live peer; 20 by default."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.split = self.split or ("iid" if self.column is None else "by-column")
        require(self.split != "by-column" or self.column, "split = 'by-column' needs `column`")
        require(self.split == "by-column" or not self.column, "`column` belongs to split = 'by-column'")
        require(not (self.file and self.dimension), "`dimension` is for made-up rows; a file fixes its own")
        require(self.file or not self.table_keys(), f"{', '.join(self.table_keys())}: there is no `file`")
        return self

    def table_keys(self) -> list[str]:
        """The keys that were given and make sense for a table alone."""
        return [key for key in ("label", "features", "ignore", "column") if getattr(self, key)]


class ClassificationSettings(SupervisedSettings):
    loss: Literal["logistic", "hinge"] = "logistic"
    positive: list[str | int | float] | str | int | float | None = None
    """The labels that count as +1; of two labels, by default the one that sorts last."""


class RegressionSettings(SupervisedSettings):
    loss: Literal["squared", "huber"] = "squared"
    delta: float = Field(1.0, gt=0)
    """Where Huber's loss turns straight: in standard deviations of the label, if standardized."""
