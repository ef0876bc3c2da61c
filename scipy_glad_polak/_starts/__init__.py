"""The option `starts`: solve from many points, and list the distinct minima."""
