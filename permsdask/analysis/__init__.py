"""A file for each public function, and the runs that they share."""
