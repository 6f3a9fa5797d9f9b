"""What all the tables say about each item, work centre and family, brought together."""
