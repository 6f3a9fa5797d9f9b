"""From the lines of a bill to links: parents, quantities per one parent, and what is planned."""
