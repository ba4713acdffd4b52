"""Problems with a horizon: the methods in time, their steps, and the dates between."""
