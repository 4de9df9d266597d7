"""From a table to subjects' measurements on a shared schedule of visits."""

from zoo.models.covariance.data.preparation import prepare
from zoo.models.covariance.data.visits import Visits

__all__ = ["Visits", "prepare"]
