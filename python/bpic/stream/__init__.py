"""Taking any search through a stream of samples: in calls of any size, on any workers, and in time."""
