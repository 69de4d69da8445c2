"""The JSON documents that the commands print and the routes serve. Per unit and radians, unless a name says not."""
